package dispatcher

import (
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

const (
	firstRetry, longestRetry = time.Second, 30 * time.Second
	// Even past RetryFor, a receiver may ask us to wait up to longestPause at a time, and longestStall in all.
	longestPause, longestStall = time.Hour, 24 * time.Hour
)

// Refusal is an error with which a receiver has a say in the next attempt.
type Refusal struct {
	Reason string
	Wait   time.Duration // that it asked for
	Exact  bool          // even if that is less than the usual pause
	Final  bool          // it wants no other attempt
}

func (r Refusal) Error() string { return r.Reason }

// retryIn returns the wait after an attempt that failed with err, or 0 to give up.
func retryIn(d store.Delivery, err error, retryFor time.Duration) time.Duration {
	left := retryFor - d.Failing
	if retryFor == 0 {
		left = math.MaxInt64
	}
	var refused Refusal
	errors.As(err, &refused)
	switch {
	case refused.Exact:
		return refused.Wait
	case refused.Final || refused.Wait > max(left, longestPause):
		return 0
	case left > 0:
		return max(min(backOff(d.Failures), left), refused.Wait)
	case refused.Wait > 0 && d.Failing < longestStall:
		return max(backOff(d.Failures), refused.Wait)
	default:
		return 0
	}
}

// backOff doubles with each failure, less up to a quarter so that retries spread.
func backOff(failures int) time.Duration {
	wait := min(firstRetry<<min(failures, 8), longestRetry)
	return wait - rand.N(wait/4)
}
