package cacher

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/timeline"
)

const (
	// DefaultTTL stands for the cache's TTL in a write, and for the item's own
	// TTL in Touch, Renew and Refresh.
	DefaultTTL time.Duration = 0
	// Forever is the TTL of an item that never expires. A TTL too large to add
	// to the clock means the same.
	Forever time.Duration = math.MaxInt64
)

type instant = timeline.Instant

const (
	// origin is when the cache was made. The 36 years before it are for
	// deadlines that passed in a snapshot.
	origin instant = 1 << 60
	never          = timeline.Never
)

// after returns the deadline of a TTL that starts now. A negative TTL ends at once.
func after(now instant, ttl time.Duration) instant { return now.Add(max(ttl, 0)) }

// timeSource tells the time, and the order of events that it cannot tell apart.
type timeSource struct {
	clock    clock.Clock
	start    time.Time
	realTime bool
	fine     bool // no two readings in a row are equal
	counter  *atomic.Int64
}

func (t *timeSource) startOn(clk clock.Clock) {
	t.clock, t.realTime = clk, clk == nil
	if t.realTime {
		t.clock = clock.New()
	}
	t.start = t.clock.Now()
	t.counter = &new(struct {
		atomic.Int64
		_ [cacheLine - 8]byte
	}).Int64

	// Real time is coarse on some systems, and stands still in a synctest bubble.
	t.fine = t.realTime
	for i := 0; t.fine && i < 100; i++ {
		first := t.now()
		t.fine = first < t.now()
	}
}

func (t *timeSource) now() instant {
	if t.realTime {
		return origin + instant(time.Since(t.start)) // one clock read; time.Now takes two
	}
	return min(origin.Add(t.clock.Now().Sub(t.start)), never-1)
}

// order numbers an event that happens now. A fine clock spares the cores a shared counter.
func (t *timeSource) order(now instant) int64 {
	if t.fine {
		return int64(now)
	}
	return t.counter.Add(1)
}

// reserveOrder returns the first of n numbers that come before all later events.
func (t *timeSource) reserveOrder(n int) int64 { return t.counter.Add(int64(n)) - int64(n) + 1 }

// stamp is for a deadline that is set now.
func (t *timeSource) stamp(deadline, now instant) timeline.Stamp {
	return timeline.Stamp{At: deadline, Order: t.order(now)}
}

// timeOf returns the zero Time for never.
func (t *timeSource) timeOf(i instant) time.Time {
	if i == never {
		return time.Time{}
	}
	return t.start.Add(time.Duration(i - origin))
}
