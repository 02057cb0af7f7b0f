package dispatcher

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
		"time is up":                     {retryFor, Refusal{}, 0},
		"asked to wait after the end":    {retryFor + time.Hour, Refusal{Wait: time.Hour}, time.Hour},
		"asked to wait for a day":        {24 * time.Hour, Refusal{Wait: time.Second}, 0},
		"gone":                           {0, Refusal{Final: true}, 0},
		"asked to wait":                  {0, Refusal{Wait: time.Minute}, time.Minute},
		"asked to wait past the end":     {0, Refusal{Wait: time.Hour}, time.Hour},
		"asked to wait too long":         {0, Refusal{Wait: 2 * time.Hour}, 0},
	} {
		assert.Equal(t, c.want, retryIn(store.Delivery{Failing: c.failing}, c.err, retryFor), name)
	}
}

func TestWithoutRetryForADeliveryIsNeverGivenUp(t *testing.T) {
	assert.Greater(t, retryIn(store.Delivery{Failures: 1e6, Failing: 1e4 * time.Hour}, io.EOF, 0), 22*time.Second)
}
