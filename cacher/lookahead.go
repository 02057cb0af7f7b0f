package cacher

import (
	"math/bits"
	"time"
)

// lookahead corrects the filing of deadlines that have moved, shortly before the
// old ones come up. Otherwise a write that needs room just then would have to, to
// learn that nothing is overdue. It runs no callback, so it needs no worker.
type lookahead struct {
	alarm alarm
	lead  func(items int) time.Duration
	at    [maxShards]instant // the time that each shard has woken it for, under that shard's lock
}

// leadFor allows time to correct every item. A small cache needs no lookahead.
func leadFor(items int) time.Duration {
	const fewItems, perItem = 4096, 2 * time.Microsecond
	if items < fewItems {
		return 0
	}
	return perItem << bits.Len(uint(items)) // in steps, so that growth seldom moves the alarm
}

// leadIn needs the shard's lock.
func (c *Cache[K, V]) leadIn(s *shard[K, V]) time.Duration {
	return c.lookahead.lead(s.timeline.Len() * len(c.shards))
}

// wakeLookahead needs the shard's lock.
func (c *Cache[K, V]) wakeLookahead(s *shard[K, V]) {
	from, lead := s.timeline.Unprepared(), c.leadIn(s)
	if at := from.Add(-lead); at < c.lookahead.at[s.id] && lead > 0 && from != never {
		c.lookahead.at[s.id] = at
		c.lookahead.alarm.ringBy(at)
	}
}

// lookAhead is the alarm's function. The shards take turns, a few items each, so
// that writers never wait long.
func (c *Cache[K, V]) lookAhead() {
	for more := true; more && !c.closed.Load(); {
		more = false
		for _, s := range c.shards {
			more = !c.prepare(s) || more
		}
	}
}

// prepare takes the shard's lock, and reports whether the shard is done.
func (c *Cache[K, V]) prepare(s *shard[K, V]) bool {
	const steps = 64
	s.mu.Lock()
	defer s.mu.Unlock()
	lead := c.leadIn(s)
	// Going further than the lead leaves a pause before the next alarm.
	if lead > 0 && !s.timeline.Prepare(c.now().Add(lead+lead/4), steps) {
		return false
	}
	c.lookahead.at[s.id] = never
	c.wakeLookahead(s)
	return true
}
