package cacher

import (
	"iter"

	"github.com/cacherkit/cacherkit/policies"
)

// Get returns the value of a live item. It counts as a use for the strategy,
// and with [Options.Sliding] it restarts the item's TTL.
//
// Get takes no lock, except under LRU, and with Sliding for an item that is kept
// or is being written at that moment.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	for {
		index := c.index.Load()
		it, due := c.lookup(index, key)
		if it == nil {
			c.reads.count(false)
			var zero V
			return zero, false
		}
		if c.opts.Sliding && !c.slide(it, due) {
			continue
		}
		switch c.opts.MaxStrategy {
		case policies.S3FIFO:
			it.Hit()
		case policies.LRU:
			c.use(index, it)
		default:
		}
		c.reads.count(true)
		return c.valueOf(it), true
	}
}

// use tells the policy of a read of an item that was found in index.
func (c *Cache[K, V]) use(index *table[K, V], it *item[K, V]) {
	if c.burst.on.Load() && c.useInBurst(index, it) {
		return
	}
	c.lock()
	if c.held.table == index && !c.closed {
		c.held.policy.Use(&it.Node)
		c.extendStreak(c.now())
	}
	c.mu.Unlock()
}

// Peek returns the entry that Get would find, and changes no order, deadline
// or statistic. Unlike Get, it may take the lock.
func (c *Cache[K, V]) Peek(key K) (Entry[K, V], bool) {
	turn := c.burst.turns.Load()
	e, ok := c.peek(key)
	if c.word == noWord || turn%2 == 0 && turn == c.burst.turns.Load() {
		return e, ok
	}
	// A write in place may have come between the value and the deadline.
	c.lock()
	defer c.unlock()
	return c.peek(key)
}

func (c *Cache[K, V]) peek(key K) (Entry[K, V], bool) {
	it, _ := c.lookup(c.index.Load(), key)
	if it == nil {
		return Entry[K, V]{}, false
	}
	return Entry[K, V]{it.key, c.valueOf(it), c.timeOf(it.deadline())}, true
}

// lookup returns the readable item for key, with the due word that it saw.
func (c *Cache[K, V]) lookup(index *table[K, V], key K) (*item[K, V], instant) {
	hash := c.hash(key)
	for it := index.find(key, hash); it != nil; {
		due := it.dueWord()
		if due == never || c.now() < due || it.kept() || c.servedStale(it) {
			return it, due
		}
		// It is a miss only if no write extended the key's life while we read
		// the clock.
		current := c.index.Load().find(key, hash)
		if current == it && it.dueWord() == due {
			break
		}
		it = current
	}
	return nil, 0
}

func (c *Cache[K, V]) servedStale(it *item[K, V]) bool {
	if !c.opts.ServeStale {
		return false
	}
	x := it.more.Load()
	if x == nil {
		return c.opts.OnTimeout != nil
	}
	return !x.hidden.Load() && (c.opts.OnTimeout != nil || x.hooked.Load())
}

// slide restarts the TTL of an item that lookup found. It reports false if the
// item changed meanwhile, and must be looked up again.
func (c *Cache[K, V]) slide(it *item[K, V], due instant) bool {
	if due == never {
		return true
	}
	if it.kept() {
		c.lock()
		defer c.unlock()
		if c.held.table.find(it.key, c.hash(it.key)) != it {
			return false
		}
		if it.kept() {
			c.restart(it, DefaultTTL, nil, c.now())
		}
		return true
	}
	now := c.now()
	if now >= due {
		return c.servedStale(it) // a stale hit must not cancel the timeout
	}
	// The timeline learns of the later deadline when the earlier one comes up.
	it.more.Load().slid.Store(c.seq.Add(1))
	later := max(due, now.after(it.ownTTL()))
	if !it.swapDue(due, later) {
		return false
	}
	if c.writing.Load() == it { // a write may have read the deadline already: wait for it
		c.lock()
		c.unlock()
	}
	return c.index.Load().find(it.key, c.hash(it.key)) == it
}

// All yields the live items in random order, and counts as no use. The loop
// body may call any method. An item that stays put meanwhile is yielded exactly
// once; one that is added or removed may or may not be.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for it := range c.liveItems {
			if !yield(it.key, c.valueOf(it)) {
				return
			}
		}
	}
}

func (c *Cache[K, V]) liveItems(yield func(*item[K, V]) bool) {
	for seen := range c.index.Load().all {
		// The walk may be over buckets that a resize has since retired.
		it, _ := c.lookup(c.index.Load(), seen.key)
		if it != nil && c.opts.ServeStale && !it.live(c.now()) {
			continue
		}
		if it != nil && !yield(it) {
			return
		}
	}
}

// Len returns the number of live items.
func (c *Cache[K, V]) Len() int {
	c.lockAndSeal()
	defer c.unlock()
	return c.held.len - c.held.timeline.overdue()
}

// lockAndSeal takes the lock with every overdue item sealed, so that they can
// be counted. Each is sealed once, and writers get their turns meanwhile.
func (c *Cache[K, V]) lockAndSeal() {
	for {
		c.lock()
		limit := through(c.now())
		for range 64 {
			if !c.held.timeline.sealNext(limit) {
				return
			}
		}
		c.mu.Unlock()
	}
}
