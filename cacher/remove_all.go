package cacher

import (
	"cmp"
	"slices"
)

// RemoveAll empties the cache in one step, then runs the callbacks, oldest
// value first. Overdue items get a final timeout.
func (c *Cache[K, V]) RemoveAll() {
	_ = c.exchange(c.newContents(), nil) // a closed cache is empty already
}

// exchange replaces all items with those of next. After them, the overdue items
// that next had no room for leave too.
func (c *Cache[K, V]) exchange(next contents[K, V], unseated []*item[K, V]) error {
	c.lockAll()
	if c.closed.Load() {
		c.unlockAll()
		return ErrClosed
	}
	now := c.now()
	old := c.install(next, now)
	for _, s := range c.shards {
		s.discardLoads()
	}
	if s := c.shards[0]; c.backlog != nil || s.nested(deep) {
		left, timeouts := c.departuresOf(old, now, unseated)
		s.timeouts += timeouts
		c.handOver(s, left)
		c.unlockAll()
		c.dispatch()
		return nil
	}
	c.countAnnouncers(c.shards[0], 1)
	c.unlockAll()
	c.sendOut(old, now, unseated)
	return nil
}

// departuresOf returns the callbacks that are owed for contents that left at that time, and
// how many of the items time out.
func (c *Cache[K, V]) departuresOf(old contents[K, V], now instant, unseated []*item[K, V]) (left []departure[K, V], timeouts uint64) {
	for i := range old.orders {
		old.orders[i].timeline.Lapse(now)
	}
	depart := func(it *item[K, V]) {
		d := departureOf(it, Expired)
		if it.live(now) {
			d = departureOf(it, Removed)
		}
		if d.unasked {
			timeouts++
		}
		if c.heard(d) {
			left = append(left, d)
		}
	}
	if c.opts.OnRemove != nil {
		for it := range old.table.All {
			depart(it)
		}
	} else { // nobody hears of the live ones
		for i := range old.orders {
			for e := range old.orders[i].timeline.AllOverdue(now, true) {
				depart(itemOfEntry[K, V](e))
			}
		}
	}
	slices.SortFunc(left, func(a, b departure[K, V]) int { return cmp.Compare(a.item.written, b.item.written) })
	for _, it := range unseated {
		depart(it)
	}
	return left, timeouts
}

// sendOut runs those callbacks, or has the workers do so. It is for a caller that the first shard has
// counted among its announcers. No lock may be held.
func (c *Cache[K, V]) sendOut(old contents[K, V], now instant, unseated []*item[K, V]) {
	left, timeouts := c.departuresOf(old, now, unseated)
	s := c.shards[0]
	s.mu.Lock()
	s.timeouts += timeouts
	s.mu.Unlock()
	if c.backlog != nil {
		c.backlog.push(left)
		c.dispatch()
		left = nil
	}
	c.announceAll(s, departure[K, V]{}, left)
}
