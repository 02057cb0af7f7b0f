package cacher

import (
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"
)

// burst lets a run of overwrites, such as heartbeats, use every core. One lock
// would halve their rate, as its cache line travels between the cores.
//
// While a burst is on, an overwrite that needs no room and moves no deadline
// closer only swaps the item in the table, or the value in the item, and logs
// that in its goroutine's stripe. The logs are merged and applied to the timeline
// and the policy in batches. Cache.lock ends the burst and applies what is left,
// so no other code ever sees one.
//
// A read under LRU changes the order as an overwrite does, and is logged likewise.
type burst[K comparable, V any] struct {
	on      atomic.Bool
	turns   atomic.Uint64                       // odd from a burst's start until its last write is done
	applied atomic.Int64                        // the instant of the last batch
	stripes *[1 << burstStripeBits]stripe[K, V] // made before the first burst
	// fineClock says that no two clock readings in a row are equal, so that the
	// time can order overwrites where otherwise a shared counter has to.
	fineClock bool
}

// streak counts the overwrites and LRU reads since anything else took the lock.
type streak struct {
	locks, lastLock uint64
	len             int
	began           instant
	timer           *clock.Timer // ends a burst after longestBurst
	snapshots       int          // being copied, which no write in place may disturb
}

const (
	burstStripeBits = 5
	burstAfter      = 32 // the length of a streak
	batchSize       = 128
	// burstPause is how long a log may wait for its batch before the next write
	// ends the burst. It keeps slow writers from piling up their old values.
	burstPause = instant(time.Millisecond)
	// longestBurst lets go of the last old values if no write comes at all.
	longestBurst = 100 * time.Millisecond
)

// extendStreak starts a burst if this hold of the lock completes a quick streak.
func (c *Cache[K, V]) extendStreak(now instant) {
	s := &c.streak
	if s.locks != s.lastLock+1 || now-s.began > burstPause {
		s.len, s.began = 0, now
	}
	s.lastLock = s.locks
	// Sliding reads number their deadlines at once, which a log could not match.
	if s.len++; s.len < burstAfter || c.opts.Sliding || s.snapshots > 0 {
		return
	}
	if c.burst.stripes == nil {
		c.burst.stripes = new([1 << burstStripeBits]stripe[K, V])
		c.burst.fineClock = c.realTime
		for range 100 {
			first := c.now()
			c.burst.fineClock = c.burst.fineClock && first < c.now()
		}
	}
	c.burst.applied.Store(int64(now))
	c.burst.turns.Add(1)
	c.burst.on.Store(true)
	if s.timer == nil {
		s.timer = c.opts.Clock.AfterFunc(longestBurst, func() { c.lock(); c.unlock() })
	} else {
		s.timer.Reset(longestBurst)
	}
}

// overwriteInBurst reports false, having stored nothing, if the write needs the
// lock. It stores fresh, or for a word, when fresh is nil, only value and deadline.
func (c *Cache[K, V]) overwriteInBurst(key K, value V, ttl time.Duration, fresh *item[K, V]) bool {
	s := &c.burst.stripes[goroutineHash(burstStripeBits)]
	hash := c.hash(key)
	s.lock()
	old, due, logged := c.swapAndLog(s, key, hash, value, ttl, fresh)
	s.mu.Unlock()
	if logged == 0 {
		return false
	}
	c.applyFullBatch(logged)
	if c.opts.OnRemove != nil {
		c.guard(key, func() { c.opts.OnRemove(Entry[K, V]{key, old, c.timeOf(due)}, Replaced) })
	}
	return true
}

// swapAndLog returns the value and deadline that it replaced and the log's
// length, or 0 for that.
func (c *Cache[K, V]) swapAndLog(s *stripe[K, V], key K, hash uint64, value V, ttl time.Duration, fresh *item[K, V]) (V, instant, int) {
	for c.burst.admits(s) {
		index := c.index.Load()
		old := index.find(key, hash)
		if old == nil || !old.takes(fresh, ttl) {
			break
		}
		due, now := old.dueWord(), c.now()
		deadline := now.after(ttl)
		if due <= now || deadline < due || c.burst.paused(now) {
			break
		}
		order := c.orderAt(now)
		if fresh == nil {
			if old.swapDue(due, deadline) {
				if deadline > due && c.filesLazily() {
					deadline = 0
				}
				s.log = append(s.log, swap[K, V]{order, old, nil, deadline})
				return c.swapValue(old, value), due, len(s.log)
			}
		} else if fresh.due = int64(deadline); index.replace(old, fresh, hash) {
			s.log = append(s.log, swap[K, V]{order, old, fresh, 0})
			return old.value, due, len(s.log)
		}
	}
	return value, 0, 0
}

// takes reports whether a burst can put fresh in the item's place or, for nil,
// write in place.
func (it *item[K, V]) takes(fresh *item[K, V], ttl time.Duration) bool {
	if fresh == nil {
		return it.more.Load() == nil && it.ownTTL() == ttl
	}
	return it.cost() == fresh.cost()
}

// useInBurst reports false, having logged nothing, if the read needs the lock.
func (c *Cache[K, V]) useInBurst(index *table[K, V], it *item[K, V]) bool {
	s := &c.burst.stripes[goroutineHash(burstStripeBits)]
	s.lock()
	now := c.now()
	if !c.burst.admits(s) || c.burst.paused(now) || c.index.Load() != index {
		s.mu.Unlock()
		return false
	}
	s.log = append(s.log, swap[K, V]{c.orderAt(now), it, nil, onlyRead})
	logged := len(s.log)
	s.mu.Unlock()
	c.applyFullBatch(logged)
	return true
}

// admits needs the stripe's lock.
func (b *burst[K, V]) admits(s *stripe[K, V]) bool { return b.on.Load() && len(s.log) < 4*batchSize }

func (b *burst[K, V]) paused(now instant) bool { return now-instant(b.applied.Load()) > burstPause }

func (c *Cache[K, V]) endBurst() {
	c.burst.on.Store(false)
	c.applyLogs()
	c.burst.turns.Add(1)
}
