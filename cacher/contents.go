package cacher

import "github.com/cacherkit/cacherkit/internal/eviction"

// contents is a set of items in their three orders: by key, by deadline and by
// strategy. RemoveAll and Restore exchange it as a whole.
type contents[K comparable, V any] struct {
	table    *table[K, V]
	policy   eviction.Policy
	len      int // overdue items included
	cost     int64
	timeline timeline[K, V]
}

func (c *Cache[K, V]) newContents() *contents[K, V] {
	held := &contents[K, V]{table: newTable[K, V](c.hash)}
	held.policy = eviction.New(c.opts.MaxStrategy, eviction.Cache{
		Hash:     func(n *eviction.Node) uint64 { return c.hash(itemOf[K, V](n).key) },
		Earliest: func() *eviction.Node { return held.timeline.earliest().node() },
	})
	return held
}

// install makes held the cache's contents, and returns the previous ones.
func (c *Cache[K, V]) install(held *contents[K, V]) *contents[K, V] {
	old := c.held
	c.held = held
	c.index.Store(held.table)
	return old
}

// add takes in an item whose key is not held.
func (h *contents[K, V]) add(it *item[K, V], hash uint64) {
	h.timeline.file(it, stamp{it.deadline(), it.seq})
	h.policy.Add(&it.Node, hash)
	h.table.insert(it, hash)
	h.len++
	h.cost += it.cost()
}

// replace puts it in the place of old. The caller sees to the timeline and
// the policy.
func (h *contents[K, V]) replace(old, it *item[K, V], hash uint64) {
	h.table.replace(old, it, hash)
	h.cost += it.cost() - old.cost()
}

func (h *contents[K, V]) remove(it *item[K, V], hash uint64) {
	h.timeline.unfile(it)
	h.policy.Remove(&it.Node)
	h.table.remove(it, hash)
	h.len--
	h.cost -= it.cost()
}
