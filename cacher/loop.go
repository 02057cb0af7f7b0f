package cacher

import (
	"sync"

	"github.com/cacherkit/cacherkit/internal/timeline"
)

// loop is the state of the eviction loop. It has no goroutine of its own: its alarm
// aims at the next tick with anything due, and the alarm's function is the first
// worker of that pass. That function returns only when the pass is over, which is
// what lets a fake clock wait for it.
type loop struct {
	alarm alarm

	mu       sync.Mutex     // guards the fields below
	lastTick instant        // the last tick that a pass covered
	limit    timeline.Stamp // the pass takes deadlines up to here, so none set during it
	// heads has a stamp per shard, no later than the next that the pass takes there.
	// Merging them gives one deadline order.
	heads   [maxShards]timeline.Stamp
	workers int
}

// workerGroup is the workers that one tick or Sweep started.
type workerGroup struct {
	sync.WaitGroup
	// catchUp allows one more pass, for ticks that came during the first. A
	// clock.Mock would not fire an overdue timer until it is moved again.
	catchUp bool
}

// Sweep runs one pass of the eviction loop now, and returns when its callbacks
// have. If every worker is busy, as when a timeout callback calls it, Sweep
// leaves what is overdue to those workers and returns at once.
func (c *Cache[K, V]) Sweep() {
	c.loop.mu.Lock()
	free := c.workerFree()
	if free {
		c.beginPass(c.now())
		c.enlist()
	} else {
		c.extendPass(c.now())
	}
	c.loop.mu.Unlock()
	if free {
		c.lead(&workerGroup{})
	}
}

// tick is the alarm's function.
func (c *Cache[K, V]) tick() {
	c.loop.mu.Lock()
	begun := c.workerFree() && c.beginDuePass()
	if begun {
		c.enlist()
	} else {
		c.rearm()
	}
	c.loop.mu.Unlock()
	if begun {
		c.lead(&workerGroup{catchUp: true})
	}
}

// workerFree needs loop.mu, as do the four functions after it.
func (c *Cache[K, V]) workerFree() bool { return !c.closed.Load() && c.loop.workers < c.opts.Workers }

func (c *Cache[K, V]) enlist() {
	c.loop.workers++
	c.running.Add(1)
}

// beginDuePass begins a pass if a tick with anything due has come.
func (c *Cache[K, V]) beginDuePass() bool {
	now := c.now()
	if now < c.nextTick() {
		return false
	}
	// A real timer fires up to a millisecond late, and that is when the tick is.
	// A fake clock may instead have moved on by any amount.
	if !c.realTime {
		now = c.tickAtOrBefore(now)
	}
	c.beginPass(now)
	return true
}

func (c *Cache[K, V]) beginPass(upTo instant) {
	c.loop.lastTick = c.tickAtOrBefore(upTo)
	c.extendPass(upTo)
	for i, s := range c.shards {
		if c.loop.heads[i].At != never {
			s.mu.Lock()
			s.timeline.BeginPass()
			s.mu.Unlock()
		}
	}
}

func (c *Cache[K, V]) extendPass(upTo instant) {
	c.loop.limit = c.stamp(upTo, upTo)
	for i, s := range c.shards {
		c.loop.heads[i] = timeline.From(never)
		if from := instant(s.passFrom.Load()); from <= upTo {
			c.loop.heads[i] = timeline.From(from)
		}
	}
}

// lead works as the group's first worker, and waits for those that joined in.
func (c *Cache[K, V]) lead(group *workerGroup) {
	c.work(group)
	group.Wait()
}

func (c *Cache[K, V]) work(group *workerGroup) {
	defer func() {
		c.loop.mu.Lock()
		c.loop.workers--
		c.rearm()
		c.loop.mu.Unlock()
		c.running.Done()
	}()
	for more := true; more; {
		var next claim[K, V]
		next, more = c.step(group)
		if next.item != nil {
			c.timeOut(next)
		}
	}
}

// step claims at most one item, so that nobody waits long. It reports false when
// the pass is over. It takes loop.mu.
func (c *Cache[K, V]) step(group *workerGroup) (next claim[K, V], more bool) {
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	if c.closed.Load() {
		return next, false
	}
	s := c.firstShard()
	if s == nil {
		more = group.catchUp && c.beginDuePass()
		group.catchUp = group.catchUp && !more
		return next, more
	}
	next = c.claimHead(s)
	if next.item != nil && c.workerFree() {
		// A callback that blocks must hold up no other item: a free worker takes over
		// the rest of this pass, or the alarm starts the next.
		if c.firstShard() == nil {
			c.rearm()
		} else {
			c.enlist()
			group.Go(func() { c.work(group) })
		}
	}
	return next, true
}

// firstShard returns the shard with the earliest head, or nil if the pass has no
// more to take. It needs loop.mu.
func (c *Cache[K, V]) firstShard() *shard[K, V] {
	heads, first := c.loop.heads[:len(c.shards)], 0
	for i := range heads {
		if heads[i].Before(heads[first]) {
			first = i
		}
	}
	if heads[first].At == never {
		return nil
	}
	return c.shards[first]
}

// claimHead claims the shard's next item if that is still its head, and finds the
// new head. It needs loop.mu, and takes the shard's lock.
func (c *Cache[K, V]) claimHead(s *shard[K, V]) (next claim[K, V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	head := &c.loop.heads[s.id]
	e, stamp := s.timeline.Next(c.loop.limit)
	if e != nil && !head.Before(stamp) {
		it := itemOfEntry[K, V](e)
		next = claim[K, V]{it, stamp, c.hooksOf(it).onTimeout}
		s.timeline.Claim(e)
		s.timeouts++
		_, stamp = s.timeline.Next(c.loop.limit)
	}
	*head = stamp
	if stamp.At == never {
		s.passFrom.Store(int64(s.timeline.PassFrom()))
	}
	return next
}
