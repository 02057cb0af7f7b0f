package cacher

import (
	"errors"
	"math/bits"
	"time"
)

// change is one write to one key. From begin to end it holds the lock of the key's
// shard, and notes the callbacks that end then runs.
type change[K comparable, V any] struct {
	c     *Cache[K, V]
	key   K
	hash  uint32
	shard *shard[K, V]
	old   *item[K, V] // what the key has, overdue or not
	now   instant

	crossing bool   // it holds crossShard, and so may lock other shards
	others   uint16 // a bit for each of those that it holds

	// What has left. Most changes need only first, which costs no allocation.
	first departure[K, V]
	rest  []departure[K, V]
}

// errLookAgain means that a change had to let go of its shard for a moment, and has
// done nothing. Its old and now are new, and it must decide afresh.
var errLookAgain = errors.New("cacher: look again")

func (w *change[K, V]) begin(c *Cache[K, V], key K, hash uint32) {
	w.c, w.key, w.hash = c, key, hash
	w.shard = c.shardOf(w.hash)
	w.shard.mu.Lock()
	w.look()
}

func (w *change[K, V]) look() {
	w.old, w.now = w.c.find(w.key, w.hash), w.c.now()
}

// cross takes crossShard. It reports false if it had to let go of the shard to do so.
func (w *change[K, V]) cross() bool {
	w.crossing = true
	if w.c.crossShard.TryLock() {
		return true
	}
	w.shard.mu.Unlock()
	w.c.crossShard.Lock()
	w.shard.mu.Lock()
	w.look()
	return false
}

// hold returns the shard, locked until the change ends. It needs crossShard for
// any but the change's own.
func (w *change[K, V]) hold(id int) *shard[K, V] {
	s := w.c.shards[id]
	if s != w.shard && w.others&(1<<id) == 0 {
		s.mu.Lock()
		w.others |= 1 << id
	}
	return s
}

// end releases the locks, then runs the callbacks for what has left.
func (w *change[K, V]) end() {
	if w.crossing {
		w.endCrossing()
	}
	w.shard.mu.Unlock()
	if w.first.item != nil {
		w.c.announce(w.first)
		for _, d := range w.rest {
			w.c.announce(d)
		}
	}
}

// endCrossing tells other writers how far the overdue items have gone, now that
// the budget shows the room that they left.
func (w *change[K, V]) endCrossing() {
	c := w.c
	c.resetOverdueFrom(w.shard)
	for ; w.others != 0; w.others &= w.others - 1 {
		s := c.shards[bits.TrailingZeros16(w.others)]
		c.resetOverdueFrom(s)
		s.mu.Unlock()
	}
	c.crossShard.Unlock()
}

// depart counts an item that is about to leave s, and notes its callbacks.
func (w *change[K, V]) depart(s *shard[K, V], it *item[K, V], reason Reason) {
	d := departureOf(it, reason)
	if d.unasked {
		s.timeouts++
	} else if reason == KickedOut {
		s.kickouts++
	}
	switch {
	case !w.c.heard(d):
	case w.first.item == nil:
		w.first = d
	default:
		w.rest = append(w.rest, d)
	}
}

// putMode says how an item succeeds the one that its key had.
type putMode uint8

const (
	restarting putMode = iota // its TTL starts now
	inheriting                // it takes over a live item's deadline
	refreshing                // as restarting, but by a verdict: old does not expire
)

// put stores a new item under the key. It may fail with errLookAgain.
func (w *change[K, V]) put(it *item[K, V], mode putMode) error {
	c, s, old := w.c, w.shard, w.old
	due := c.stamp(after(w.now, it.TTL()), w.now)
	if mode != inheriting {
		c.mayBeOverdueFrom(s, due.At) // before any other writer can find the room taken
	}
	if err := w.makeRoom(it); err != nil {
		return err
	}
	s.overtakeLoad(w.key)
	it.written = due.Order
	if mode == inheriting {
		w.depart(s, old, Replaced)
		s.timeline.Inherit(&old.Entry, &it.Entry)
		w.succeed(it)
		c.wakeLoop(s, it.Deadline(), w.now) // a kept item may have been with a worker
		return nil
	}

	it.Init(due, it.TTL())
	if old == nil {
		c.link(c.index.Load(), &s.orders, it)
	} else {
		reason := Expired
		if mode == refreshing || old.live(w.now) {
			reason = Replaced
		}
		w.depart(s, old, reason)
		s.timeline.Replace(&old.Entry, &it.Entry)
		w.succeed(it)
	}
	c.expect(s, due.At, w.now)
	return nil
}

// succeed puts a new value, which is on the timeline, in the old one's place.
func (w *change[K, V]) succeed(it *item[K, V]) {
	c, s := w.c, w.shard
	s.size.Cost += c.sizeOf(it).Cost - c.sizeOf(w.old).Cost
	s.policy.Replace(&w.old.order, &it.order)
	c.index.Load().Replace(&w.old.Node, &it.Node, w.hash)
}

// restart gives the key's item a new deadline, and the hooks given.
func (w *change[K, V]) restart(ttl time.Duration, hooks []Hook[K, V]) {
	c, s, it := w.c, w.shard, w.old
	if ttl == DefaultTTL {
		ttl = it.TTL()
	}
	due := c.stamp(after(w.now, ttl), w.now)
	if len(hooks) > 0 {
		it = c.withHooks(it, c.hooksOf(it).with(hooks))
	}
	if it == w.old {
		it.Flags &^= neverStale
		s.timeline.Reset(&it.Entry, due, ttl)
	} else {
		it.Init(due, ttl)
		s.timeline.Replace(&w.old.Entry, &it.Entry)
		s.policy.Move(&w.old.order, &it.order)
		c.index.Load().Replace(&w.old.Node, &it.Node, w.hash)
		w.old = it
	}
	c.expect(s, due.At, w.now)
}

// remove takes out the key's item, if any, and reports whether it was live.
func (w *change[K, V]) remove() bool {
	w.shard.overtakeLoad(w.key)
	live := w.old.live(w.now)
	if live {
		w.drop(Removed)
	} else if w.old != nil {
		w.drop(Expired)
	}
	return live
}

// drop takes out the key's item.
func (w *change[K, V]) drop(reason Reason) {
	w.depart(w.shard, w.old, reason)
	w.c.unlink(w.c.index.Load(), &w.shard.orders, w.old)
	w.c.budget.Release(w.c.sizeOf(w.old))
}
