package webhook

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
)

func TestAnAnswerIsAVerdictNoneOrAFailure(t *testing.T) {
	keep, renew := store.Verdict{TTL: time.Second, Keep: true}, store.Verdict{TTL: 30 * time.Second}
	for want, answers := range map[store.Verdict][]string{
		{}: {
			"", "OK", "null", "true", "[]", `"ok"`, "<script>x = {ttl: 5}</script>", "\xff\xfe\x00", "caf\xe9", `{"received": true}`, `{"ok": tr`,
			`{"ttl": null, "keep": false}`, `{"echo": {"ttl": 5}}`,
		},
		keep: {`{"keep": true}`, `{"Keep": true, "TTL": null}`},
		renew: {
			`{"ttl": 30}`, `{"TTL": "30s"}`, `{"ttl": 30, "keep": false}`, `{"ttl": 30, "keep": true}`, `{"ttl": 30, "keep": 600}`, `{"ttl": 30, "ttl": 30}`,
			"\ufeff {\"ttl\": 30}\r\n", "{\"ttl\": 30, \"by\": \"caf\xe9\"}",
		},
		{TTL: 10 * time.Minute, Keep: true}: {`{"keep": 600}`, `{"keep": "600"}`, `{"Keep": "10m", "ttl": null}`},
		{TTL: cacher.Forever}:               {`{"ttl": 0}`},
	} {
		for _, answer := range answers {
			got, _, err := parseVerdict([]byte(answer), time.Second)
			require.NoError(t, err, answer)
			assert.Equal(t, want, got, answer)
		}
	}
	for want, answers := range map[error][]string{
		errUnusable: {
			`{"ttl": -1}`, `{"ttl": "soon"}`, `{"ttl": {}}`, `{"keep": "yes"}`, `{"keep": 0}`, `{"keep": -1}`, `{"ttl": 30`, `{'ttl': 30}`, `{ttl: 30}`,
			"{\n\"a\": 1,\n\"keep\": True}", `"{\"ttl\": 30}"`, `[{"ttl": 30}]`, `{"ttl": 30} x`, "// note\n{\"ttl\": 30}",
		},
		errContradictory: {`{"ttl": 0, "keep": true}`, `{"ttl": 0, "keep": false}`, `{"ttl": 0, "keep": 600}`, `{"ttl": 1, "TTL": 2}`},
	} {
		for _, answer := range answers {
			_, _, err := parseVerdict([]byte(answer), time.Second)
			assert.ErrorIs(t, err, want, answer)
		}
	}
}

func TestUnknownFieldsAreNamedAlsoBesideAVerdict(t *testing.T) {
	v, unknown, err := parseVerdict([]byte(`{"tll": 30, "keep": true, "x": 1}`), time.Second)
	require.NoError(t, err)
	assert.True(t, v.Keep)
	assert.Equal(t, []string{"tll", "x"}, unknown)
}
