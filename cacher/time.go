package cacher

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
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

// positiveOrOverdue keeps a computed TTL of zero from meaning DefaultTTL.
func positiveOrOverdue(ttl time.Duration) time.Duration {
	if ttl <= 0 {
		return -1
	}
	return ttl
}

// timeSource tells the time, and the order of events that it cannot tell apart.
type timeSource struct {
	clock    clock.Clock
	created  time.Time
	anchor   atomic.Pointer[time.Time] // see wallAnchor
	realTime bool
	fine     bool // no two readings in a row are equal
	counter  *atomic.Int64
}

func (t *timeSource) startOn(clk clock.Clock) {
	t.clock, t.realTime = clk, clk == nil
	if t.realTime {
		t.clock = clock.New()
	}
	t.created = t.clock.Now()
	t.anchor.Store(&t.created)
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
		return origin + instant(time.Since(t.created)) // one clock read; time.Now takes two
	}
	return min(origin.Add(t.clock.Now().Sub(t.created)), never-1)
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
	return t.wallAnchor().Add(time.Duration(i - origin))
}

// instantOf goes by the monotonic reading of at if it has one, or else by the wall clock.
func (t *timeSource) instantOf(at time.Time) instant { return origin.Add(at.Sub(t.wallAnchor())) }

// wallAnchor returns origin as today's wall clock would have shown it. It changes only when
// that clock has stepped or the machine has slept, so a deadline reads the same each time.
func (t *timeSource) wallAnchor() time.Time {
	anchor := *t.anchor.Load()
	if anchor == anchor.Round(0) { //nolint:staticcheck // Equal would not tell a fake clock, which has no monotonic reading
		return anchor
	}
	// A thread can be paused between the two readings that make a Time, so ask twice.
	for range 2 {
		now := t.clock.Now()
		if step := now.Round(0).Sub(anchor.Round(0)) - now.Sub(anchor); step.Abs() < time.Millisecond {
			return anchor
		}
	}
	now := t.clock.Now()
	moved := now.Add(-now.Sub(t.created))
	t.anchor.Store(&moved)
	return moved
}
