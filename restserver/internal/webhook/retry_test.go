package webhook

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/cacherkit/cacherkit/internal/store"
)

func TestTheWaitDoublesUpToThirtySeconds(t *testing.T) {
	for failures, seconds := range []time.Duration{1, 2, 4, 8, 16, 30, 30} {
		wait := retryIn(store.Delivery{Failures: failures}, io.EOF, time.Hour)
		assert.InDelta(t, seconds*time.Second*7/8, wait, float64(seconds*time.Second/8), failures)
	}
	assert.Greater(t, retryIn(store.Delivery{Failures: 1000}, io.EOF, time.Hour), 22*time.Second)
}

func TestWhenADeliveryIsGivenUp(t *testing.T) {
	const retryFor = 5 * time.Minute
	for name, c := range map[string]struct {
		failing time.Duration
		err     error
		want    time.Duration
	}{
		"the last attempt is at the end": {retryFor - time.Millisecond, io.EOF, time.Millisecond},
		"time is up":                     {retryFor, &refusal{503, time.Second}, 0},
		"gone":                           {0, &refusal{410, 0}, 0},
		"asked to wait":                  {0, &refusal{429, time.Minute}, time.Minute},
		"asked to wait past the end":     {0, &refusal{503, time.Hour}, time.Hour},
		"asked to wait too long":         {0, &refusal{503, 2 * time.Hour}, 0},
	} {
		assert.Equal(t, c.want, retryIn(store.Delivery{Failing: c.failing}, c.err, retryFor), name)
	}
}

func TestRetryAfterIsSecondsOrADate(t *testing.T) {
	now := time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)
	for header, want := range map[string]time.Duration{
		"120": 2 * time.Minute, "Tue, 01 Jan 2030 00:01:00 GMT": time.Minute, "Mon, 31 Dec 2029 00:00:00 GMT": 0, "": 0, "-5": 0, "soon": 0,
	} {
		assert.Equal(t, want, retryAfter(header, now), header)
	}
	assert.Greater(t, retryAfter("99999999999999999999", now), longestPause)
}
