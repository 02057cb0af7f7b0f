package cacher

import (
	"math"
	"time"
)

const (
	// DefaultTTL stands for the cache's TTL in a write, and for the item's own
	// TTL in Touch, Renew and Refresh.
	DefaultTTL time.Duration = 0
	// Forever is the TTL of an item that never expires. A TTL too large to add
	// to the clock means the same.
	Forever time.Duration = math.MaxInt64
)

// instant counts nanoseconds on the cache's monotonic clock. It is never
// negative, which leaves an item's deadline a sign bit to be sealed with.
type instant int64

const (
	// origin is when the cache was made. The 36 years before it are for
	// deadlines that passed in a snapshot.
	origin instant = 1 << 60
	never  instant = math.MaxInt64
)

// add saturates at both ends.
func (i instant) add(d time.Duration) instant {
	if instant(d) >= never-i {
		return never
	}
	return max(i+instant(d), 0)
}

// after returns the deadline of a TTL that starts at i. A negative TTL ends
// at once.
func (i instant) after(ttl time.Duration) instant { return i.add(max(ttl, 0)) }

func (c *Cache[K, V]) now() instant {
	if c.realTime {
		return origin + instant(time.Since(c.start)) // one clock read; time.Now takes two
	}
	return min(origin.add(c.opts.Clock.Now().Sub(c.start)), never-1)
}

// timeOf returns the zero Time for never.
func (c *Cache[K, V]) timeOf(i instant) time.Time {
	if i == never {
		return time.Time{}
	}
	return c.start.Add(time.Duration(i - origin))
}
