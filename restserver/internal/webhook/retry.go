package webhook

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

const (
	firstRetry, longestRetry = time.Second, 30 * time.Second
	// longestPause is how long a receiver may ask us to wait, even past RetryFor.
	longestPause = time.Hour
)

// refusal is an answer other than 2xx.
type refusal struct {
	status int
	wait   time.Duration // that it asked for
}

func (r *refusal) Error() string { return fmt.Sprintf("the receiver answered %d", r.status) }

// retryAfter reads seconds or a date, and is 0 for anything else.
func retryAfter(header string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(header); err == nil {
		return max(at.Sub(now), 0)
	}
	return 0
}

// retryIn returns the wait after an attempt that failed with err, or 0 to give up.
func retryIn(d store.Delivery, err error, retryFor time.Duration) time.Duration {
	left := retryFor - d.Failing
	refused := &refusal{}
	errors.As(err, &refused)
	if left <= 0 || refused.status == http.StatusGone || refused.wait > max(left, longestPause) {
		return 0
	}
	return max(min(backOff(d.Failures), left), refused.wait)
}

// backOff doubles with each failure, less up to a quarter so that retries spread.
func backOff(failures int) time.Duration {
	wait := min(firstRetry<<min(failures, 8), longestRetry)
	return wait - rand.N(wait/4)
}
