package cacher

import (
	"errors"
	"math/bits"
	"time"

	"github.com/cacherkit/cacherkit/internal/budget"
)

// change is one write to one key. From begin to end it holds the lock of the key's
// shard, and notes the callbacks that end then runs.
type change[K comparable, V any] struct {
	c      *Cache[K, V]
	key    K
	hash   uint32
	shard  *shard[K, V]
	old    *item[K, V] // what the key has, overdue or not
	now    instant
	oldDue instant // its deadline from before now was read

	crossing bool   // it holds crossShard, and so may lock other shards
	others   uint16 // a bit for each of those that it holds

	// What has left. Most changes need only first, which costs no allocation.
	first departure[K, V]
	rest  []departure[K, V]

	landing *flight[V] // the load whose value this stores, if any
	nested  bool       // a callback started that load, and may be waiting for it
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
	if w.old = find(w.c.index.Load(), w.key, w.hash); w.old != nil {
		w.oldDue = w.old.Deadline()
	}
	w.now = w.c.now()
	w.shard.timeline.Lapse(w.now)
}

// deadlineFor starts a TTL now, unless a Touch may have slipped past the lock since: the change comes after that
// one, and must not give an earlier deadline. A Touch leaves no trace on a deadline that cannot move.
func (w *change[K, V]) deadlineFor(ttl time.Duration) instant {
	if w.old != nil && ttl != Forever && (w.old.Pin() != w.oldDue || w.oldDue == w.c.maxAgeOf(w.old)) {
		return after(w.c.now(), ttl)
	}
	return after(w.now, ttl)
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
	if !w.holds(s) {
		s.mu.Lock()
		w.others |= 1 << id
	}
	return s
}

func (w *change[K, V]) holds(s *shard[K, V]) bool { return s == w.shard || w.others&(1<<s.id) != 0 }

// end releases the locks, then runs the callbacks for what has left, or has the workers do so.
func (w *change[K, V]) end() {
	c, s := w.c, w.shard
	owed := w.first.item != nil
	handed := owed && (c.backlog != nil || w.nested && s.announcers > 0 || s.nested(deep))
	if handed {
		c.handOver(s, append([]departure[K, V]{w.first}, w.rest...))
	} else if owed {
		c.countAnnouncers(s, 1)
	}
	if w.crossing {
		w.endCrossing()
	}
	s.mu.Unlock()
	if handed {
		c.dispatch()
	} else if owed {
		c.announceAll(s, w.first, w.rest)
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

// takeOut makes an item leave s, and returns its size, which the budget still counts.
func (w *change[K, V]) takeOut(s *shard[K, V], d departure[K, V]) budget.Size {
	w.depart(s, d)
	w.c.unlink(w.c.index.Load(), &s.orders, d.item)
	return w.c.sizeOf(d.item)
}

// depart counts an item that is about to leave s, and notes its callbacks.
func (w *change[K, V]) depart(s *shard[K, V], d departure[K, V]) {
	if d.unasked {
		s.timeouts++
	} else if d.reason == KickedOut {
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
