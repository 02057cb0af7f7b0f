package policies_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/policies"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTextForms(t *testing.T) {
	for want, forms := range map[policies.Strategy][]string{
		policies.NoAdd:       {"NO_ADD", "no-add", "REJECT", "reject"},
		policies.ClosestTTL:  {"CLOSEST_TTL", "Closest-TTL"},
		policies.OldestFirst: {"OLDEST_FIRST", " oldest_first "},
		policies.NewestFirst: {"NEWEST_FIRST"},
		policies.LRU:         {"LRU", "lru"},
		policies.S3FIFO:      {"S3_FIFO", "s3-fifo", "S3FIFO"},
	} {
		text, err := want.MarshalText()
		require.NoError(t, err)
		assert.Equal(t, forms[0], string(text))
		assert.Equal(t, forms[0], want.String())
		for _, form := range forms {
			got := policies.Strategy(-1)
			require.NoError(t, got.UnmarshalText([]byte(form)))
			assert.Equal(t, want, got)
		}
	}
}

func TestUnknownStrategyIsAnErrorThatListsTheChoices(t *testing.T) {
	s := policies.LRU
	require.ErrorContains(t, s.UnmarshalText([]byte("LFU")), `"LFU": want REJECT, NO_ADD, CLOSEST_TTL`)
	assert.Equal(t, policies.LRU, s)
	_, err := policies.Strategy(6).MarshalText()
	require.Error(t, err)
	assert.Equal(t, "Strategy(6)", policies.Strategy(6).String())
}
