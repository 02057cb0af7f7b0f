package cacher

import (
	"sync"
	"sync/atomic"

	"github.com/cacherkit/cacherkit/cacher/internal/eviction"
	"github.com/cacherkit/cacherkit/cacher/internal/index"
	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/policies"
)

// shard holds the items of some parts of the index. It fills five cache lines exactly, so that
// it shares none with its neighbours.
type shard[K comparable, V any] struct {
	mu                 sync.Mutex // guards the fields below, its parts of the index, and its items
	kickouts, timeouts uint64
	announcers         int32 // writers that are running callbacks for it
	id                 int32
	orders

	// What follows seldom changes, and so stays in every core's cache.

	// passFrom is a time before which a pass would find nothing here. The loop
	// reads it without the lock, and has been woken for it.
	passFrom   atomic.Int64
	flights    map[K][]*flight[V] // oldest first; all but the last are discarded
	asking     []asked[K, V]
	rejections uint64
	handed     []departure[K, V] // callbacks that the announcers are to run for other writers
}

// orders is a shard's items by deadline and by strategy.
type orders struct {
	size     budget.Size // overdue items included
	timeline timeline.Timeline
	policy   eviction.Policy
}

const (
	maxShards = 16
	// minShardSlots keeps S3-FIFO's queues long enough to tell hot keys from cold.
	minShardSlots = 256
)

// shardCount is a power of two. A strategy that needs one order of all items gets one shard.
func (o Options[K, V]) shardCount() int {
	switch {
	case o.MaxStrategy == policies.NoAdd:
		return maxShards
	case o.MaxStrategy != policies.S3FIFO, o.MaxCost > 0: // a cost does not tell how many items fit
		return 1
	}
	n := maxShards
	for n > 1 && o.Max < n*minShardSlots {
		n /= 2
	}
	return n
}

func (c *Cache[K, V]) shardIndex(hash uint32) int {
	return index.Part(hash) * len(c.shards) / index.Parts
}

func (c *Cache[K, V]) shardOf(hash uint32) *shard[K, V] { return c.shards[c.shardIndex(hash)] }

func (c *Cache[K, V]) lockAll() {
	c.crossShard.Lock()
	for _, s := range c.shards {
		s.mu.Lock()
	}
}

func (c *Cache[K, V]) unlockAll() {
	for _, s := range c.shards {
		s.mu.Unlock()
	}
	c.crossShard.Unlock()
}

// link adds an item whose key is not held. Like unlink, it needs the
// shard's lock, and leaves the budget alone.
func (c *Cache[K, V]) link(table *index.Table[item[K, V]], o *orders, it *item[K, V]) {
	o.size = o.size.Plus(c.sizeOf(it))
	o.timeline.Add(&it.Entry)
	o.policy.Add(&it.order)
	table.Insert(it, it.hash())
}

func (c *Cache[K, V]) unlink(table *index.Table[item[K, V]], o *orders, it *item[K, V]) {
	o.size = o.size.Minus(c.sizeOf(it))
	o.timeline.Remove(&it.Entry)
	o.policy.Remove(&it.order)
	table.Remove(it, it.hash())
}

// expect tells the rest of the cache of a deadline that has been filed in s. It
// needs the shard's lock.
func (c *Cache[K, V]) expect(s *shard[K, V], deadline, now instant) {
	c.mayBeOverdueFrom(s, deadline)
	c.wakeLoop(s, deadline, now)
	c.wakeLookahead(s)
}
