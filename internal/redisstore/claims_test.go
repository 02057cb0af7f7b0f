package redisstore_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

var program = store.Config{Hooks: store.Hooks{OnTimeout: store.Callback}, Program: true}

func claim(t *testing.T, s store.Store) []store.Delivery {
	claimed, err := s.Claim(t.Context(), 10, nil)
	require.NoError(t, err)
	return claimed
}

// claimedItem returns a program that has claimed the item "a", for which no delivery is filed yet.
func claimedItem(t *testing.T) (*redisstore.Store, store.Delivery, redisstore.Options, *clocktest.Clock) {
	clk := clocktest.New()
	o := redisstore.Options{URL: testproc.StartRedis(t).URL(), TestClock: clk}
	s := open(t, program, o)
	do(t, s, put("a", time.Second, ""))
	clk.Advance(time.Second)
	claimed := claim(t, s)
	require.Len(t, claimed, 1)
	require.Equal(t, store.Info{Overdue: 1, Bytes: store.Cost("a", put("a", 0, "").Value)}, infoOf(t, s))
	return s, claimed[0], o, clk
}

func infoOf(t *testing.T, s store.Store) store.Info {
	info, err := s.Info(t.Context())
	require.NoError(t, err)
	return info
}

func TestAClaimThatSucceedsLeavesNothing(t *testing.T) {
	s, d, _, clk := claimedItem(t)
	require.NoError(t, store.Settle(t.Context(), s, d, store.Outcome{}))
	assert.Equal(t, store.Info{Timeouts: 1}, infoOf(t, s))
	clk.Advance(time.Hour)
	assert.Empty(t, claim(t, s))
}

func TestAClaimedItemStaysGoneWhenTheClockGoesBack(t *testing.T) {
	for name, ops := range map[string][]store.Op{
		"get":            {{Key: "a"}},
		"get in a batch": {{Key: "a"}, put("b", time.Hour, "")},
		"touch":          {{Kind: store.Touch, Key: "a", TTL: time.Hour}},
		"cancel":         {{Kind: store.Cancel, Key: "a"}},
		"put":            {put("a", time.Hour, "")},
	} {
		t.Run(name, func(t *testing.T) {
			s, d, o, clk := claimedItem(t)
			o.TestClock = clocktest.New()
			earlier := open(t, program, o)
			assert.Empty(t, keys(t, earlier))
			result := do(t, earlier, ops...)[0]
			require.NoError(t, result.Err)
			assert.False(t, result.Found)

			assert.Empty(t, claim(t, s), "the claim lasts")
			clk.Advance(time.Minute)
			again := claim(t, s)
			require.Len(t, again, 1)
			assert.Equal(t, []string{d.ID, "of a"}, []string{again[0].ID, string(again[0].Event.Data)})
		})
	}
}

func TestAFlushKeepsAClaimedTimeout(t *testing.T) {
	s, d, _, clk := claimedItem(t)
	require.NoError(t, s.Flush(t.Context()))
	assert.Empty(t, claim(t, s))
	clk.Advance(time.Minute)
	again := claim(t, s)
	require.Len(t, again, 1)
	assert.Equal(t, d.ID, again[0].ID)
}

func TestAClaimThatWasTakenOverCannotEndTheTimeout(t *testing.T) {
	s, d, _, clk := claimedItem(t)
	clk.Advance(time.Minute)
	again := claim(t, s)
	require.Len(t, again, 1)
	assert.Equal(t, d.ID, again[0].ID)

	require.ErrorIs(t, store.Settle(t.Context(), s, d, store.Outcome{}), store.ErrLost)
	require.NoError(t, store.Settle(t.Context(), s, again[0], store.Outcome{Verdict: store.Verdict{TTL: time.Hour}}))
	assert.Equal(t, []string{"a"}, keys(t, s))
}

func TestAnAnswerSparesALaterItemOfTheSameKeyAndLease(t *testing.T) {
	s, first, o, clk := claimedItem(t)
	later := put("a", 0, "")
	later.Until = clk.Now()
	do(t, s, later)
	behind := clocktest.New()
	o.TestClock = behind
	other := open(t, program, o)
	behind.Advance(time.Second) // so that it polls at the same instant
	second := claim(t, other)
	require.Len(t, second, 1)
	require.Equal(t, first.Lease, second[0].Lease)

	require.NoError(t, store.Settle(t.Context(), s, first, store.Outcome{}))
	clk.Advance(time.Minute)
	again := claim(t, s)
	require.Len(t, again, 1)
	assert.Equal(t, second[0].ID, again[0].ID)
	require.NoError(t, store.Settle(t.Context(), s, again[0], store.Outcome{}))
	assert.Equal(t, store.Info{Timeouts: 2}, infoOf(t, s))
}

func TestAClaimedItemsOwnWebhookIsStillCalled(t *testing.T) {
	clk := clocktest.New()
	s := open(t, program, redisstore.Options{URL: testproc.StartRedis(t).URL(), TestClock: clk})
	do(t, s, put("a", time.Second, "own"))
	clk.Advance(time.Second)
	require.NoError(t, store.Settle(t.Context(), s, claim(t, s)[0], store.Outcome{}))
	left := listed(t, s, false)
	require.Len(t, left, 1)
	assert.Equal(t, "own", left[0].Hook)
}
