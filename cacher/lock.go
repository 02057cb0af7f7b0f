package cacher

// lock takes the lock, with the contents up to date and nobody else writing.
func (c *Cache[K, V]) lock() {
	c.mu.Lock()
	c.streak.locks++
	if c.burst.on.Load() {
		c.endBurst()
	}
}

// unlock releases the lock, then runs the callbacks for what left under it.
func (c *Cache[K, V]) unlock() {
	if c.opts.Sliding {
		c.writing.Store(nil)
	}
	if len(c.left) == 0 {
		c.mu.Unlock()
		return
	}
	var few [2]departure[K, V]
	left := c.left
	if len(left) <= len(few) { // the usual case, which reuses c.left
		left = few[:copy(few[:], left)]
		clear(c.left)
		c.left = c.left[:0]
	} else {
		c.left = nil
	}
	c.mu.Unlock()
	for _, d := range left {
		c.announce(d)
	}
}

// findToWrite returns the key's item, overdue or not, and the time. It needs the
// lock. A sliding Get either moves the deadline before this, or sees that it
// must start again.
func (c *Cache[K, V]) findToWrite(key K, hash uint64) (*item[K, V], instant) {
	it := c.held.table.find(key, hash)
	if c.opts.Sliding {
		c.writing.Store(it)
	}
	return it, c.now()
}
