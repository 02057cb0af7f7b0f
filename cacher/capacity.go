package cacher

import (
	"fmt"

	"github.com/cacherkit/cacherkit/cacher/internal/eviction"
	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/policies"
)

// makeRoom takes what it needs from the budget, and displaces other items for that
// if it must: overdue ones first, then the strategy's victims. Their room passes
// straight to it, so no other writer can take that.
func (w *change[K, V]) makeRoom(it *item[K, V]) error {
	c := w.c
	need := c.sizeOf(it).Minus(c.sizeOf(w.old))
	if c.budget.Take(need) {
		return nil
	}
	if cost := c.sizeOf(it).Cost; cost > c.opts.MaxCost {
		w.shard.rejections++
		return fmt.Errorf("%w: the item costs %d, and MaxCost is %d", ErrFull, cost, c.opts.MaxCost)
	}
	if near := w.overdueHere(); near != nil && near != w.old && need.Within(c.sizeOf(near)) {
		c.budget.Release(w.takeOut(w.shard, departureOf(near, Expired)).Minus(need))
		return nil
	}
	if !w.crossing && !w.settlesAlone(need) && !w.cross() {
		return errLookAgain
	}
	if w.old != nil {
		defer w.shard.timeline.SetAside(&w.old.Entry)()
	}
	if c.opts.MaxCost > 0 && w.crossing && !w.canFree(need, it) {
		w.hurryVerdicts()
		w.shard.rejections++ // before any item has left for nothing
		return ErrFull
	}
	for {
		s, victim := w.firstOverdue()
		if c.budget.Take(need) { // the loop may have just removed what was overdue
			return nil
		}
		reason := Expired
		if victim == nil {
			w.hurryVerdicts()
			s, victim = w.victim()
			reason = KickedOut
		}
		if victim == nil {
			if c.budget.Take(need) { // the last items left their shards before the search reached them
				return nil
			}
			c.budget.Release(c.sizeOf(it).Minus(c.sizeOf(w.old)).Minus(need)) // of those that have left
			w.shard.rejections++
			return ErrFull
		}
		if need = need.Minus(w.takeOut(s, departureOf(victim, reason))); c.budget.Take(need) {
			return nil
		}
	}
}

// overdueHere returns the earliest overdue item of the change's own shard, or nil.
func (w *change[K, V]) overdueHere() *item[K, V] {
	if instant(w.c.overdueFrom[w.shard.id].Load()) > w.now {
		return nil
	}
	e, _ := w.shard.timeline.FirstOverdue(w.now)
	return itemOfEntry[K, V](e)
}

// settlesAlone reports whether the change needs no other shard: nothing is overdue,
// and either its own has the victims or the strategy gives up none.
func (w *change[K, V]) settlesAlone(need budget.Size) bool {
	c := w.c
	for i := range c.shards {
		if instant(c.overdueFrom[i].Load()) <= w.now {
			return false
		}
	}
	return c.opts.MaxStrategy == policies.NoAdd ||
		c.hasItsShare(w.shard) && need.Within(w.shard.size.Minus(c.sizeOf(w.old)))
}

// hasItsShare keeps a shard from being drained while the others hold on to their items.
func (c *Cache[K, V]) hasItsShare(s *shard[K, V]) bool {
	return 2*s.size.Items*int64(len(c.shards)) >= c.budget.Used().Items
}

// mayBeOverdueFrom needs the shard's lock, as does resetOverdueFrom.
func (c *Cache[K, V]) mayBeOverdueFrom(s *shard[K, V], deadline instant) {
	if c.budget != nil && deadline < instant(c.overdueFrom[s.id].Load()) {
		c.overdueFrom[s.id].Store(int64(deadline))
	}
}

func (c *Cache[K, V]) resetOverdueFrom(s *shard[K, V]) {
	if from := int64(s.timeline.OverdueFrom()); from != c.overdueFrom[s.id].Load() {
		c.overdueFrom[s.id].Store(from)
	}
}

// firstOverdue returns the overdue item with the earliest deadline, or nil. It locks
// only the shards that could have it.
func (w *change[K, V]) firstOverdue() (found *shard[K, V], it *item[K, V]) {
	c, first := w.c, timeline.Through(w.now)
	for seen := 0; w.crossing; {
		id, from := -1, never
		for i := range c.shards {
			if at := instant(c.overdueFrom[i].Load()); at < from && seen&(1<<i) == 0 {
				id, from = i, at
			}
		}
		if from > first.At {
			break
		}
		seen |= 1 << id
		s := w.hold(id)
		if e, stamp := s.timeline.FirstOverdue(w.now); stamp.Before(first) {
			found, it, first = s, itemOfEntry[K, V](e), stamp
		}
	}
	return found, it
}

// canFree reports whether enough may leave for it to fit. Where that is in doubt it
// locks every shard, so that the answer holds.
func (w *change[K, V]) canFree(need budget.Size, it *item[K, V]) bool {
	c, evicts := w.c, w.c.opts.MaxStrategy != policies.NoAdd
	if evicts && !c.opts.AwaitVerdicts {
		return true
	}
	for id := range c.shards {
		w.hold(id)
	}
	if evicts {
		room := c.opts.MaxCost - c.sizeOf(it).Cost
		for _, s := range c.shards {
			room -= s.timeline.GuardedWeight(w.now)
		}
		return room >= 0
	}
	return c.overdueCover(need, w.now) // a function of its own, since its loop would move every change to the heap
}

// overdueCover reports whether the overdue items have the room that is lacking. It needs all the shards' locks.
func (c *Cache[K, V]) overdueCover(need budget.Size, now instant) bool {
	free := c.budget.Free()
	for _, s := range c.shards {
		for e := range s.timeline.AllOverdue(now, false) {
			if need.Within(free) {
				return true
			}
			if e.Deadline() <= now { // the loop may have claimed one that fell due since
				need = need.Minus(c.sizeOf(itemOfEntry[K, V](e)))
			}
		}
	}
	return need.Within(free)
}

// awaitsVerdict reports whether the item is to keep its slot while it is overdue.
func (c *Cache[K, V]) awaitsVerdict(it *item[K, V]) bool {
	return c.opts.AwaitVerdicts && c.asksFor(it)
}

// hurryVerdicts wakes the loop if such items are in the way. It is for after a search
// for overdue ones, which has locked the shards that have any.
func (w *change[K, V]) hurryVerdicts() {
	if !w.c.opts.AwaitVerdicts || !w.crossing {
		return
	}
	for _, s := range w.c.shards {
		if w.holds(s) && s.timeline.GuardedAwaitsPass(w.now) {
			w.c.hurry(w.now)
			return
		}
	}
}

// victim returns the live item that the strategy gives up, or nil. It comes from the
// change's own shard if that has its share of the items, or else from the next that has.
func (w *change[K, V]) victim() (*shard[K, V], *item[K, V]) {
	c, n := w.c, len(w.c.shards)
	if !w.crossing || c.opts.MaxStrategy == policies.NoAdd {
		return w.shard, w.victimIn(w.shard)
	}
	for i := range 2 * n { // in the second round any shard will do
		s := w.hold((int(w.shard.id) + i) % n)
		if i < n && !c.hasItsShare(s) {
			continue
		}
		if victim := w.victimIn(s); victim != nil {
			return s, victim
		}
	}
	return nil, nil
}

func (w *change[K, V]) victimIn(s *shard[K, V]) *item[K, V] {
	if w.c.opts.MaxStrategy == policies.ClosestTTL {
		if e := s.timeline.Earliest(w.now); e != nil {
			return itemOfEntry[K, V](e)
		}
	}
	var spare *eviction.Node
	if w.old != nil {
		spare = &w.old.order
	}
	for {
		it := itemOfOrder[K, V](s.policy.Victim(spare))
		if it == nil || !w.c.opts.AwaitVerdicts || it.live(w.now) {
			return it
		}
		s.policy.Park(&it.order, func(n *eviction.Node) int64 { return itemOfOrder[K, V](n).written })
	}
}
