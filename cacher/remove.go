package cacher

import (
	"cmp"
	"slices"
)

// Remove takes out the key's live item and returns its value. An overdue item
// counts as absent, but leaves too, with a final timeout.
func (c *Cache[K, V]) Remove(key K) (V, bool) {
	hash := c.hash(key)
	c.lock()
	defer c.unlock()
	if it, now := c.findToWrite(key, hash); !c.closed && c.take(key, hash, it, now) {
		return it.value, true
	}
	var zero V
	return zero, false
}

// Pop is a Get that removes what it finds: Remove, counted as a hit or a miss.
func (c *Cache[K, V]) Pop(key K) (V, bool) {
	value, ok := c.Remove(key)
	c.reads.count(ok)
	return value, ok
}

// take removes the key's item, which may be nil, and reports whether it was live.
func (c *Cache[K, V]) take(key K, hash uint64, it *item[K, V], now instant) bool {
	c.overtakeLoad(key)
	live := it.live(now)
	if live {
		c.drop(it, hash, Removed)
	} else if it != nil {
		c.drop(it, hash, Expired)
	}
	return live
}

func (c *Cache[K, V]) drop(it *item[K, V], hash uint64, reason Reason) {
	c.depart(it, reason)
	c.held.remove(it, hash)
}

// RemoveFunc removes the live items for which fn returns true, and returns how
// many. It visits them as All does, and spares an item that gets another value
// after fn has seen it.
func (c *Cache[K, V]) RemoveFunc(fn func(K, V) bool) int {
	removed := 0
	for it := range c.liveItems {
		value := c.valueOf(it)
		if !fn(it.key, value) {
			continue
		}
		if done, _ := c.commit(it.key, c.hash(it.key), it, value, nil, Delete); done {
			removed++
		}
	}
	return removed
}

// RemoveAll empties the cache in one step, then runs the callbacks, oldest
// value first. Overdue items get a final timeout.
func (c *Cache[K, V]) RemoveAll() {
	_ = c.exchange(c.newContents()) // a closed cache is empty already
}

// exchange replaces all items with those of next.
func (c *Cache[K, V]) exchange(next *contents[K, V]) error {
	c.lock()
	if c.closed {
		c.unlock()
		return ErrClosed
	}
	old, now := c.install(next), c.now()
	for _, f := range c.flights {
		f.overtaken = true
	}
	c.wakeFor(next.timeline.next(), now)
	c.unlock()

	leaving := old.table.all
	if c.opts.OnRemove == nil { // nobody hears of the live ones
		leaving = old.timeline.unasked(now)
	}
	var left []departure[K, V]
	var timeouts uint64
	for it := range leaving {
		reason := Expired
		if it.live(now) {
			reason = Removed
		}
		d := departureOf(old, it, reason)
		if d.unasked {
			timeouts++
		}
		if c.heard(d) {
			left = append(left, d)
		}
	}
	slices.SortFunc(left, func(a, b departure[K, V]) int { return cmp.Compare(a.item.seq, b.item.seq) })

	c.lock()
	c.counts.timeouts += timeouts
	c.left = left
	c.unlock()
	return nil
}
