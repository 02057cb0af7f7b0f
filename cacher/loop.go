package cacher

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
)

// loop is the state of the eviction loop. It has no goroutine of its own: its alarm
// aims at the next tick with anything due, and the alarm's function is the first
// worker of that pass. That function returns only when the pass is over, which is
// what lets a fake clock wait for it.
type loop struct {
	alarm   alarm
	hurried atomic.Bool // a write is short of room until some verdicts come

	mu       sync.Mutex     // guards the fields below
	lastTick instant        // the last tick that a pass covered
	limit    timeline.Stamp // the pass takes deadlines up to here, so none set during it
	// wallAnchor is taken once a pass, as every item in that was written before.
	wallAnchor time.Time
	// heads has a stamp per shard, no later than the next that the pass takes there.
	// Merging them gives one deadline order.
	heads   [maxShards]timeline.Stamp
	workers int
	missed  bool // the alarm may have rung while no worker was free
}

// Sweep runs one pass of the eviction loop now, and returns when its callbacks
// have. If every worker is busy, as when a timeout callback calls it, Sweep
// leaves what is overdue to those workers and returns at once.
//
// With [Options.AsyncCallbacks] it also waits for the backlog, unless a callback calls it.
func (c *Cache[K, V]) Sweep() {
	wk := c.startPass(&workerGroup{}, func(free bool) bool {
		if free {
			c.beginPass(c.now())
		} else {
			c.extendPass(c.now())
		}
		return free
	})
	if wk != nil {
		c.lead(wk)
	}
	if c.backlog != nil {
		c.awaitBacklog()
	}
}

// tick is the alarm's function.
func (c *Cache[K, V]) tick() {
	if wk := c.startPass(&workerGroup{catchUp: true}, func(free bool) bool { return free && c.beginDuePass() }); wk != nil {
		c.lead(wk)
	}
}

// startPass tells begin whether a worker is free, and returns the group's first worker if
// begin has begun a pass. It takes loop.mu.
func (c *Cache[K, V]) startPass(group *workerGroup, begin func(free bool) bool) *worker {
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	if c.backlog != nil {
		c.awaitWorker()
		defer c.staffBacklog()
	}
	if begin(c.workerFree()) {
		return c.enlist(group)
	}
	if c.workerFree() {
		c.rearm()
	} else {
		c.loop.missed = true
	}
	return nil
}

// hurry asks for the overdue items to be timed out now, and not on the next tick.
func (c *Cache[K, V]) hurry(now instant) {
	if !c.loop.hurried.Swap(true) {
		c.loop.alarm.ringBy(now)
	}
}

// beginDuePass begins a pass if a tick with anything due has come, or the loop was
// hurried. It needs loop.mu, as do all the functions after it.
func (c *Cache[K, V]) beginDuePass() bool {
	hurried, now := c.loop.hurried.Swap(false), c.now()
	switch due := now >= c.nextTick(); {
	case due && (c.realTime || hurried):
		c.beginPass(now) // a real timer fires up to a millisecond late, and that is when the tick is
	case due:
		c.beginPass(c.tickAtOrBefore(now)) // a fake clock may have moved on by any amount
	case hurried: // the kept items wait for their tick
		c.loop.lastTick = c.tickAtOrBefore(now)
		c.extendPass(now)
	default:
		return false
	}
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
	c.loop.limit, c.loop.wallAnchor = c.stamp(upTo, upTo), c.wallAnchor()
	if c.backlog != nil {
		for wk := range c.backlog.workers {
			wk.upTo = 0 // what left before this goes first
		}
	}
	for i, s := range c.shards {
		c.loop.heads[i] = timeline.From(never)
		if from := instant(s.passFrom.Load()); from <= upTo {
			c.loop.heads[i] = timeline.From(from)
		}
	}
}

// takeClaim claims at most one item. It reports false when the pass is over.
func (c *Cache[K, V]) takeClaim(group *workerGroup) (next claim[K, V], more bool) {
	if c.closed.Load() {
		return next, false
	}
	if s := c.firstShard(); s != nil {
		return c.claimHead(s), true
	}
	more = group.catchUp && c.beginDuePass()
	group.catchUp = group.catchUp && !more
	return next, more
}

// firstShard returns the shard with the earliest head, or nil if the pass has no
// more to take.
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
// new head. It takes the shard's lock.
func (c *Cache[K, V]) claimHead(s *shard[K, V]) (next claim[K, V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	head := &c.loop.heads[s.id]
	e, stamp := s.timeline.Next(c.loop.limit)
	if e != nil && !head.Before(stamp) {
		next = c.claim(s, itemOfEntry[K, V](e), stamp)
		_, stamp = s.timeline.Next(c.loop.limit)
	}
	*head = stamp
	if stamp.At == never {
		s.passFrom.Store(int64(s.timeline.PassFrom()))
	}
	return next
}
