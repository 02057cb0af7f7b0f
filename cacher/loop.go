package cacher

import (
	"sync"

	"github.com/benbjohnson/clock"
)

// loop is the state of the eviction loop. It has no goroutine of its own: one
// timer aims at the next tick with anything due, and the timer's function is
// the first worker of that pass. That function returns only when the pass is
// over, which is what lets a fake clock wait for it.
type loop struct {
	timer    *clock.Timer
	armedFor instant // never when the timer is not pending
	lastTick instant // the last tick that a pass covered
	limit    stamp   // the pass takes deadlines up to here, so none set during it
	workers  int
}

// Sweep runs one pass of the eviction loop now, and returns when its callbacks
// have. If every worker is busy, as when a timeout callback calls it, Sweep
// leaves what is overdue to those workers and returns at once.
func (c *Cache[K, V]) Sweep() {
	c.lock()
	now := c.now()
	if !c.workerFree() {
		c.loop.limit = stamp{now, c.seq.Load()}
		c.unlock()
		return
	}
	c.beginPass(now)
	c.runPass(false)
}

// tick is the timer's function.
func (c *Cache[K, V]) tick() {
	c.lock()
	c.loop.armedFor = never
	if !c.workerFree() || !c.beginDuePass() {
		c.rearm()
		c.unlock()
		return
	}
	c.runPass(true)
}

func (c *Cache[K, V]) workerFree() bool { return !c.closed && c.loop.workers < c.opts.Workers }

func (c *Cache[K, V]) beginPass(upTo instant) {
	c.loop.lastTick = c.tickAtOrBefore(upTo)
	c.loop.limit = stamp{upTo, c.seq.Load()}
	c.held.timeline.recall()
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

// crew is the workers that one tick or Sweep started.
type crew struct {
	sync.WaitGroup
	// catchUp allows one more pass, for ticks that came during the first. A
	// clock.Mock would not fire an overdue timer until it is moved again.
	catchUp bool
}

// runPass releases the lock, works, and waits for the workers that joined in.
func (c *Cache[K, V]) runPass(catchUp bool) {
	crew := &crew{catchUp: catchUp}
	c.enlist()
	c.unlock()
	c.work(crew)
	crew.Wait()
}

func (c *Cache[K, V]) enlist() {
	c.loop.workers++
	c.running.Add(1)
}

func (c *Cache[K, V]) work(crew *crew) {
	defer func() {
		c.lock()
		c.loop.workers--
		c.rearm()
		c.unlock()
		c.running.Done()
	}()
	for more := true; more; {
		more = c.step(crew)
	}
}

// step deals with at most one item, so that writers never wait long. It
// reports false when the pass is over.
func (c *Cache[K, V]) step(crew *crew) bool {
	c.lock()
	defer c.unlock()
	if c.closed {
		return false
	}
	t := &c.held.timeline
	if sealed := t.sealFirst(c.loop.limit); sealed && t.sealFirst(c.loop.limit) {
		return true // it takes more than a step when filings need correcting
	}
	from := &t.again
	if t.late.top().before(from.top().stamp) {
		from = &t.late
	}
	if from.len == 0 || from == &t.late && c.loop.limit.before(from.top().stamp) {
		if crew.catchUp && c.beginDuePass() {
			crew.catchUp = false
			return true
		}
		return false
	}

	it := from.top().item
	if c.opts.OnTimeout == nil && it.hooks().onTimeout == nil {
		if c.drop(it, c.hash(it.key), Expired); c.opts.OnRemove != nil {
			c.coverFor(crew)
		}
		return true
	}
	s := from.remove(it)
	t.asking.push(s)
	c.counts.timeouts++
	c.coverFor(crew)
	c.timeOut(s)
	return true
}

// coverFor sees that a callback which blocks holds up no other item: a free
// worker takes over the rest of this pass, or the timer starts the next.
func (c *Cache[K, V]) coverFor(crew *crew) {
	t := &c.held.timeline
	if c.workerFree() && (t.again.len > 0 || min(t.late.top().at, t.future.top().at) <= c.loop.limit.at) {
		c.enlist()
		crew.Go(func() { c.work(crew) })
	} else {
		c.rearm()
	}
}

// timeOut asks for the item's verdict with the lock released, and applies it
// unless a write came first.
func (c *Cache[K, V]) timeOut(s slot[K, V]) {
	it, own := s.item, s.item.hooks().onTimeout
	t := Timeout[K, V]{it.key, it.value, c.timeOf(s.at), false}
	var r ruling[K, V]
	c.mu.Unlock()
	defer func() { // deferred, so that runtime.Goexit in a callback means Expire
		c.lock()
		// The stamp tells this timeout from a later one of the same item.
		if asking := c.held.timeline.asking.find(it); asking != nil && *asking == s {
			c.apply(it, r)
		}
	}()
	r = c.interpret(it.key, c.ask(own, t))
}
