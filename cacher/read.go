package cacher

import (
	"iter"

	"github.com/cacherkit/cacherkit/cacher/internal/index"
	"github.com/cacherkit/cacherkit/policies"
)

// Get returns the value of a live item. It counts as a use for the strategy,
// and with [Options.Sliding] it restarts the item's TTL.
//
// Get takes a lock only under LRU, for an item past its deadline, and with Sliding
// for one that is nearly due or under ClosestTTL.
func (c *Cache[K, V]) Get(key K) (value V, found bool) {
	hash := c.hash(key)
	table := c.index.Load()
	it := find(table, key, hash)
	switch {
	case it == nil:
	case c.opts.Sliding && c.slide(it, DefaultTTL), !c.opts.Sliding && c.beforeDeadline(it):
		c.use(table, it, hash)
	default:
		it = c.getLocked(key, hash)
	}
	c.reads.Count(it != nil)
	if it == nil {
		return value, false
	}
	return it.value, true
}

// getLocked takes the shard's lock.
func (c *Cache[K, V]) getLocked(key K, hash uint32) *item[K, V] {
	var w change[K, V]
	w.begin(c, key, hash)
	defer w.end()
	if !w.readable() {
		return nil
	}
	if c.opts.Sliding && w.old.live(w.now) { // a stale hit must not cancel the timeout
		w.restart(DefaultTTL, nil)
	}
	w.shard.policy.Use(&w.old.order)
	return w.old
}

// readable reports whether reads see the key's item.
func (w *change[K, V]) readable() bool {
	c, it := w.c, w.old
	return it.live(w.now) || it != nil && c.opts.ServeStale && it.Flags&neverStale == 0 && c.asksFor(it) && w.now < c.maxAgeOf(it)
}

func find[K comparable, V any](table *index.Table[item[K, V]], key K, hash uint32) *item[K, V] {
	return table.Find(hash, func(it *item[K, V]) bool { return it.key() == key })
}

// beforeDeadline needs no lock. If it reports false the item may still be kept, or be
// extended at this moment, which only the lock's holder can tell.
func (c *Cache[K, V]) beforeDeadline(it *item[K, V]) bool {
	deadline := it.Deadline()
	return deadline == never || c.now() < deadline
}

// use tells the strategy of a use of an item that was found in table. Under LRU it
// takes the shard's lock.
func (c *Cache[K, V]) use(table *index.Table[item[K, V]], it *item[K, V], hash uint32) {
	switch c.opts.MaxStrategy {
	case policies.S3FIFO:
		it.order.Hit()
	case policies.LRU:
		s := c.shardOf(hash)
		s.mu.Lock()
		if c.index.Load() == table {
			s.policy.Use(&it.order)
		}
		s.mu.Unlock()
	default:
	}
}

// Peek returns the entry that Get would find, and changes no order, deadline
// or statistic.
func (c *Cache[K, V]) Peek(key K) (Entry[K, V], bool) {
	it := c.peek(key, c.opts.ServeStale)
	if it == nil {
		return Entry[K, V]{}, false
	}
	return Entry[K, V]{key, it.value, c.timeOf(it.Deadline())}, true
}

// peek returns the key's live item, or with orStale the one that reads see. It takes
// the shard's lock for one that is past its deadline.
func (c *Cache[K, V]) peek(key K, orStale bool) *item[K, V] {
	hash := c.hash(key)
	if it := find(c.index.Load(), key, hash); it == nil || c.beforeDeadline(it) {
		return it
	}
	var w change[K, V]
	w.begin(c, key, hash)
	defer w.end()
	if w.old.live(w.now) || orStale && w.readable() {
		return w.old
	}
	return nil
}

func (c *Cache[K, V]) entryOf(it *item[K, V]) Entry[K, V] {
	return Entry[K, V]{it.copyOfKey(), it.value, c.timeOf(it.Deadline())}
}

// All yields the live items in random order, and counts as no use. The loop
// body may call any method. An item that stays put meanwhile is yielded exactly
// once; one that is added or removed may or may not be.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for it := range c.liveItems {
			if !yield(it.copyOfKey(), it.value) {
				return
			}
		}
	}
}

// Scan returns the live entries among a small share of the keys, and the cursor of the next share.
// Start with 0, and stop when that comes back. It is All for a caller that cannot stay in a loop,
// such as one that serves pages. In one cache, a cursor always stands for the same keys.
func (c *Cache[K, V]) Scan(cursor uint64) (entries []Entry[K, V], next uint64) {
	if cursor >= index.Parts {
		return nil, 0
	}
	c.index.Load().InPart(int(cursor), 0, func(seen *item[K, V]) bool {
		if it := c.peek(seen.key(), false); it != nil { // as in liveItems
			entries = append(entries, c.entryOf(it))
		}
		return true
	})
	return entries, (cursor + 1) % index.Parts
}

func (c *Cache[K, V]) liveItems(yield func(*item[K, V]) bool) {
	for seen := range c.index.Load().All {
		// The walk may be over buckets that a resize has since retired.
		if it := c.peek(seen.key(), false); it != nil && !yield(it) {
			return
		}
	}
}
