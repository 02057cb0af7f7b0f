package cacher

import "time"

// This file is what a change can do to its key.

// putMode says how an item succeeds the one that its key had.
type putMode uint8

const (
	writing    putMode = iota // the old one is Replaced if it is live, or else Expired
	replacing                 // the old one is Replaced
	inheriting                // likewise, and the new one takes over its deadline
)

// put stores a new item under the key, and starts its TTL. It may fail with errLookAgain.
func (w *change[K, V]) put(it *item[K, V], mode putMode) error {
	return w.putUntil(it, w.deadlineFor(it.TTL()), mode)
}

func (w *change[K, V]) putUntil(it *item[K, V], deadline instant, mode putMode) error {
	c, s, old := w.c, w.shard, w.old
	deadline = c.start(it, c.stamp(deadline, w.now), w.now)
	if old != nil { // even if the clock has stopped, as in a synctest bubble
		it.written = max(it.written, old.written+1)
	}
	if mode != inheriting {
		c.mayBeOverdueFrom(s, deadline) // before any other writer can find the room taken
	}
	if err := w.makeRoom(it); err != nil {
		return err
	}
	refiled := true
	switch {
	case old == nil:
		c.link(c.index.Load(), &s.orders, it)
	case mode == inheriting:
		w.depart(s, departureOf(old, Replaced))
		s.timeline.Inherit(&old.Entry, &it.Entry, c.maxAgeOf(it))
		s.stillAsking(old, it)
		w.succeed(it)
		deadline = it.Deadline()
	default:
		reason := Expired
		if mode == replacing || old.live(w.now) {
			reason = Replaced
		}
		w.depart(s, departureOf(old, reason))
		refiled = s.timeline.Replace(&old.Entry, &it.Entry)
		w.succeed(it)
	}
	if refiled {
		c.expect(s, deadline, w.now)
	}
	w.overtakeLoads(it)
	return nil
}

// succeed puts a new value, which is on the timeline, in the old one's place.
func (w *change[K, V]) succeed(it *item[K, V]) {
	c, s := w.c, w.shard
	s.size.Cost += c.sizeOf(it).Cost - c.sizeOf(w.old).Cost
	s.policy.Replace(&w.old.order, &it.order)
	c.index.Load().Replace(w.old, it, w.hash)
}

// restart gives the key's item a new deadline, and the hooks given.
func (w *change[K, V]) restart(ttl time.Duration, hooks []Hook[K, V]) {
	c, s, it := w.c, w.shard, w.old
	if ttl == DefaultTTL {
		ttl = it.TTL()
	}
	due := c.stamp(min(w.deadlineFor(ttl), c.maxAgeOf(it)), w.now)
	if len(hooks) > 0 {
		it = c.withHooks(it, c.hooksOf(it).with(hooks))
	}
	if it == w.old {
		it.Flags &^= neverStale
		s.timeline.Reset(&it.Entry, due, ttl, c.awaitsVerdict(it))
	} else {
		it.Init(due, ttl)
		it.Guarded = c.awaitsVerdict(it)
		s.timeline.Replace(&w.old.Entry, &it.Entry)
		s.policy.Move(&w.old.order, &it.order)
		s.stillAsking(w.old, it)
		c.index.Load().Replace(w.old, it, w.hash)
		w.old = it
	}
	s.policy.Unpark(&it.order)
	c.expect(s, due.At, w.now)
}

// keep makes the key's claimed item live until the next verdict, or its MaxAge.
func (w *change[K, V]) keep() {
	c, s, it := w.c, w.shard, w.old
	s.timeline.Keep(&it.Entry, c.maxAgeOf(it))
	s.timeline.Lapse(w.now)
	s.policy.Unpark(&it.order)
	c.mayBeOverdueFrom(s, c.maxAgeOf(it))
	c.wakeLoop(s, it.Deadline(), w.now)
}

// remove takes out the key's item, if any, which was found live or not.
func (w *change[K, V]) remove(live bool) {
	w.overtakeLoads(nil)
	if live {
		w.drop(Removed)
	} else if w.old != nil {
		w.drop(Expired)
	}
}

// drop takes out the key's item.
func (w *change[K, V]) drop(reason Reason) {
	w.c.budget.Release(w.takeOut(w.shard, departureOf(w.old, reason)))
}
