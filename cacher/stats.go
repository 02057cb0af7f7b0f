package cacher

// Stats is what a cache holds, and what it has done since it was made.
type Stats struct {
	Len      int   // live items
	Expiring int   // live items that have a deadline
	Cost     int64 // what counts against MaxCost, overdue items included
	Backlog  int   // values that have left, and whose AsyncCallbacks are waiting or running

	Hits       uint64 // of Get, Pop and GetOrLoad
	Misses     uint64
	Timeouts   uint64 // an item that is kept counts again on each tick
	Kickouts   uint64
	Rejections uint64 // writes refused with ErrFull
}

// Stats returns the current figures.
func (c *Cache[K, V]) Stats() Stats {
	stats := c.count()
	stats.Hits, stats.Misses = c.reads.Sum()
	if c.backlog != nil {
		pushed, _, finished := c.backlog.counts()
		stats.Backlog = int(pushed - finished)
	}
	return stats
}

// Len returns the number of live items.
func (c *Cache[K, V]) Len() int { return c.count().Len }

// count adds up the shards at one moment.
func (c *Cache[K, V]) count() Stats {
	for {
		if stats, ok := c.tryCount(); ok {
			return stats
		}
		// Each overdue item is counted off once, and writers get their turns meanwhile.
		for _, s := range c.shards {
			for counted := false; !counted; {
				s.mu.Lock()
				_, counted = s.timeline.CountOverdue(c.now(), countSteps)
				s.mu.Unlock()
			}
		}
	}
}

const countSteps = 256

// tryCount takes all the shards' locks. It gives up if many items have fallen due
// since the last count.
func (c *Cache[K, V]) tryCount() (stats Stats, ok bool) {
	c.lockAll()
	defer c.unlockAll()
	now := c.now()
	for _, s := range c.shards {
		overdue, ok := s.timeline.CountOverdue(now, countSteps)
		if !ok {
			return stats, false
		}
		stats.Len += int(s.size.Items) - overdue
		stats.Expiring += s.timeline.Len() - overdue
		stats.Cost += s.size.Cost
		stats.Timeouts += s.timeouts
		stats.Kickouts += s.kickouts
		stats.Rejections += s.rejections
	}
	return stats, true
}
