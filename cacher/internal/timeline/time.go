package timeline

import (
	"math"
	"time"
)

// Instant counts nanoseconds on a monotonic clock. It is never negative, which
// leaves a deadline its sign bit to be pinned with.
type Instant int64

// Never is the deadline of what has none.
const Never Instant = math.MaxInt64

// Add saturates at both ends.
func (i Instant) Add(d time.Duration) Instant {
	if Instant(d) >= Never-i {
		return Never
	}
	return max(i+Instant(d), 0)
}

// Stamp orders deadlines: by time, then by when they were set.
type Stamp struct {
	At    Instant
	Order int64 // positive in an entry
}

// Before reports whether s comes first.
func (s Stamp) Before(o Stamp) bool { return s.At < o.At || s.At == o.At && s.Order < o.Order }

// From returns the first stamp of an instant.
func From(at Instant) Stamp { return Stamp{at, math.MinInt64} }

// Through returns the last stamp of an instant.
func Through(at Instant) Stamp { return Stamp{at, math.MaxInt64} }

func (s Stamp) key() [2]int64 { return [2]int64{int64(s.At), s.Order} }

func stampOf(key [2]int64) Stamp { return Stamp{Instant(key[0]), key[1]} }
