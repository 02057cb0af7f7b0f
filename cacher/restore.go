package cacher

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
	"github.com/cacherkit/cacherkit/internal/budget"
)

// Restore replaces the cache's items with the snapshot's in one step. The
// previous items leave as in [Cache.RemoveAll].
//
// An item whose deadline has passed is not readable, and gets the global
// OnTimeout on the next tick. If the live items do not all fit, Restore fails
// with [ErrFull] and changes nothing.
//
// [Options.MaxAge] counts from each value's write if the snapshot is of a cache that
// had a MaxAge too, and otherwise from when it was taken.
func (c *Cache[K, V]) Restore(s *Snapshot[K, V]) error {
	records, next := s.ordered(), c.newContents()
	room := budget.New(c.opts.limit())
	wall := c.clock.Now()
	now := origin.Add(wall.Sub(c.created))
	order := c.reserveOrder(len(records))
	var overdue []*item[K, V]
	for i, r := range records {
		it, err := c.newItem(r.key, r.value, r.ttl, hookSet[K, V]{})
		if err != nil {
			return err
		}
		if find(next.table, r.key, it.hash()) != nil {
			return fmt.Errorf("%w: item %d repeats a key", ErrBadSnapshot, i+1)
		}
		due := timeline.Stamp{At: never, Order: order + int64(i)}
		if r.remaining != Forever {
			due.At = now.Add(s.deadline(r).Sub(wall))
		}
		if c.start(it, due, now.Add(s.writtenAt(r).Sub(wall))) <= now {
			it.Flags |= neverStale
			overdue = append(overdue, it)
		} else if !room.Take(c.sizeOf(it)) {
			return fmt.Errorf("%w: the snapshot's %d items do not fit Max %d and MaxCost %d",
				ErrFull, len(records), c.opts.Max, c.opts.MaxCost)
		}
		c.link(next.table, &next.orders[c.shardIndex(it.hash())], it)
	}
	return c.exchange(next, c.unseat(next, overdue, room))
}

// unseat takes the overdue items for which there is no room out of next, the
// earliest first, and returns them.
func (c *Cache[K, V]) unseat(next contents[K, V], overdue []*item[K, V], room *budget.Budget) []*item[K, V] {
	slices.SortStableFunc(overdue, func(a, b *item[K, V]) int { return cmp.Compare(a.Deadline(), b.Deadline()) })
	for len(overdue) > 0 && room.Take(c.sizeOf(overdue[len(overdue)-1])) {
		overdue = overdue[:len(overdue)-1]
	}
	for _, it := range overdue {
		c.unlink(next.table, &next.orders[c.shardIndex(it.hash())], it)
	}
	return overdue
}
