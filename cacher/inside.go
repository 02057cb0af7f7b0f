package cacher

import (
	"iter"
	"time"

	"github.com/cacherkit/cacherkit/cacher/internal/index"
	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
	"github.com/cacherkit/cacherkit/internal/hatch"
)

// hatchTo is an alias, so that the field that embeds it is not exported.
type hatchTo[K comparable, V any] = hatch.Hatch[K, Entry[K, V]]

// inside implements hatch.Inside.
type inside[K comparable, V any] struct {
	c *Cache[K, V]
	// heads has the first overdue stamp that each shard was last seen with, which tells apart equal deadlines without their locks.
	heads *[maxShards]timeline.Stamp
}

func (in *inside[K, V]) TakeOverTicks(fn func()) {
	in.heads = new([maxShards]timeline.Stamp)
	in.c.loop.alarm.fn = func() {
		for _, s := range in.c.shards {
			for !in.passOver(s) {
			}
		}
		fn()
	}
}

// passOver counts off some of the shard's overdue items. Once it has them all, it wakes the loop
// for the next live one, and reports true. It takes the shard's lock.
func (in *inside[K, V]) passOver(s *shard[K, V]) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := in.c.now()
	_, done := s.timeline.CountOverdue(now, countSteps)
	if done {
		s.passFrom.Store(int64(never))
		in.c.wakeLoop(s, s.timeline.UncountedFrom(), now)
	}
	return done
}

func (in *inside[K, V]) FirstOverdue() (Entry[K, V], bool) {
	c := in.c
	for now := c.now(); ; {
		first := 0
		for i := range c.shards {
			if from := instant(c.overdueFrom[i].Load()); from != in.heads[i].At {
				in.heads[i] = timeline.From(from)
			}
			if in.heads[i].Before(in.heads[first]) {
				first = i
			}
		}
		expected := in.heads[first]
		if expected.At > now {
			return Entry[K, V]{}, false
		} else if it := in.lookIn(c.shards[first], now); it != nil && in.heads[first] == expected {
			return c.entryOf(it), true
		}
	}
}

// lookIn brings the shard's head up to date, and returns that item if there is one. It takes the shard's lock.
func (in *inside[K, V]) lookIn(s *shard[K, V], now instant) *item[K, V] {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, stamp := s.timeline.FirstOverdue(now)
	in.heads[s.id] = stamp
	in.c.resetOverdueFrom(s)
	return itemOfEntry[K, V](e)
}

func (in *inside[K, V]) Peek(key K) (Entry[K, V], bool) {
	if it := find(in.c.index.Load(), key, in.c.hash(key)); it != nil {
		return in.c.entryOf(it), true
	}
	return Entry[K, V]{}, false
}

func (in *inside[K, V]) Scan(cursor uint64) (entries []Entry[K, V], next uint64) {
	in.c.index.Load().InPart(int(cursor%index.Parts), 0, func(it *item[K, V]) bool {
		entries = append(entries, in.c.entryOf(it))
		return true
	})
	return entries, (cursor + 1) % index.Parts
}

func (in *inside[K, V]) ShareOf(key K) uint64 { return uint64(index.Part(in.c.hash(key))) }

func (in *inside[K, V]) All(yield func(int64, Entry[K, V]) bool) {
	anchor := in.c.wallAnchor()
	for it := range in.c.index.Load().All {
		e := Entry[K, V]{Key: it.key(), Value: it.value}
		if deadline := it.Deadline(); deadline != never {
			e.Deadline = anchor.Add(time.Duration(deadline - origin))
		}
		if !yield(it.written, e) {
			return
		}
	}
}

func (in *inside[K, V]) Move(key K, deadline time.Time) {
	c, at := in.c, in.c.instantOf(deadline)
	var w change[K, V]
	w.begin(c, key, c.hash(key))
	defer w.end()
	if it := w.old; it != nil {
		w.shard.timeline.Reset(&it.Entry, c.stamp(at, w.now), it.TTL(), it.Guarded)
		w.shard.policy.Unpark(&it.order)
		c.expect(w.shard, at, w.now)
	}
}

func (in *inside[K, V]) Fill(count int, entries iter.Seq[Entry[K, V]]) {
	c := in.c
	c.lockAll()
	defer c.unlockAll()
	table, anchor, now := c.index.Load(), c.wallAnchor(), c.now()
	table.Grow(count)
	for e := range entries {
		it := c.allocate(e.Key, measures{c.opts.Cost(e.Key, e.Value), never}, hookSet[K, V]{})
		it.value = e.Value
		it.order.Init(c.hash(e.Key))
		due := timeline.Stamp{At: never, Order: c.reserveOrder(1)}
		if !e.Deadline.IsZero() {
			due.At = origin.Add(e.Deadline.Sub(anchor))
		}
		it.Init(due, -1) // the store keeps the TTL itself
		it.written = due.Order
		orders := &c.shardOf(it.hash()).orders
		if old := find(table, e.Key, it.hash()); old != nil {
			c.unlink(table, orders, old)
			c.opts.OnRemove(c.entryOf(old), Replaced)
		}
		c.link(table, orders, it)
	}
	filled := c.install(c.newContents(), now)
	c.install(filled, now) // which tells the budget and the loop
}
