package cacher

import (
	"github.com/cacherkit/cacherkit/cacher/internal/eviction"
	"github.com/cacherkit/cacherkit/cacher/internal/index"
	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/policies"
)

// contents is a set of items outside the cache. RemoveAll and Restore exchange the
// cache's for it as a whole.
type contents[K comparable, V any] struct {
	table  *index.Table[item[K, V]]
	orders []orders // by shard
}

func (c *Cache[K, V]) newContents() contents[K, V] {
	next := contents[K, V]{index.New((*item[K, V]).hash), make([]orders, len(c.shards))}
	cost := func(e *timeline.Entry) int64 { return c.measuresOf(itemOfEntry[K, V](e)).cost }
	for i := range next.orders {
		// ClosestTTL asks for the earliest deadline on every kickout.
		next.orders[i].timeline = timeline.New(c.opts.MaxStrategy == policies.ClosestTTL, cost)
		next.orders[i].policy = eviction.New(c.opts.MaxStrategy)
	}
	return next
}

// install uses up next, which must be within the limits, and returns what the cache
// held. It needs all the shards' locks.
func (c *Cache[K, V]) install(next contents[K, V], now instant) contents[K, V] {
	next.table = c.index.Swap(next.table)
	var size budget.Size
	for i, s := range c.shards {
		s.orders, next.orders[i] = next.orders[i], s.orders
		size = size.Plus(s.size)
		s.passFrom.Store(int64(never))
		c.lookahead.at[s.id] = never
		c.overdueFrom[i].Store(int64(never))
		c.expect(s, s.timeline.PassFrom(), now)
	}
	c.budget.Reset(size)
	return next
}
