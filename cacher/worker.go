package cacher

import (
	"sync"

	"github.com/cacherkit/cacherkit/cacher/internal/goroutine"
)

// worker is one of the Options.Workers goroutines that may run callbacks at once.
type worker struct {
	group *workerGroup // nil for one that only works off the backlog

	// For the backlog, and guarded by loop.mu.
	id      string // its goroutine's
	running int64  // the number of the departure that it is announcing, or 0
	upTo    int64  // it takes departures up to this one before its next claim; 0 until it has looked
}

// workerGroup is the workers that one tick or Sweep started.
type workerGroup struct {
	sync.WaitGroup
	// catchUp allows one more pass, for ticks that came during the first. A
	// clock.Mock would not fire an overdue timer until it is moved again.
	catchUp bool
}

// job is a claim, a departure, or neither.
type job[K comparable, V any] struct {
	claim     claim[K, V]
	departure departure[K, V]
}

// workerFree needs loop.mu, as do the four functions after it.
func (c *Cache[K, V]) workerFree() bool { return !c.closed.Load() && c.loop.workers < c.opts.Workers }

func (c *Cache[K, V]) enlist(group *workerGroup) *worker {
	wk := &worker{group: group}
	c.loop.workers++
	c.running.Add(1)
	if c.backlog != nil {
		c.backlog.workers[wk] = true
	}
	return wk
}

func (c *Cache[K, V]) retire(wk *worker) {
	c.loop.workers--
	if c.backlog != nil {
		c.backlog.finish(wk)
		delete(c.backlog.workers, wk)
		c.staffBacklog()
		c.joinPass()
	}
	if wk.group != nil || c.loop.missed {
		c.loop.missed = false
		c.rearm()
	}
}

// cover sees that a callback which blocks holds up no other item: a free worker takes
// over the rest of this pass, or the alarm starts the next.
func (c *Cache[K, V]) cover(group *workerGroup) {
	if group != nil && c.workerFree() && c.firstShard() != nil {
		wk := c.enlist(group)
		group.Go(func() { c.work(wk) })
	} else if group != nil {
		c.rearm()
	}
	if c.backlog != nil {
		c.staffBacklog()
	}
}

// joinPass gives a worker that the backlog no longer needs to a pass that began without it.
func (c *Cache[K, V]) joinPass() {
	for wk := range c.backlog.workers {
		if wk.group != nil {
			c.cover(wk.group)
			return
		}
	}
}

// lead works as the first worker of a group, and waits for those that joined in.
func (c *Cache[K, V]) lead(wk *worker) {
	defer wk.group.Wait() // also if a callback ends this goroutine
	c.work(wk)
}

func (c *Cache[K, V]) work(wk *worker) {
	more := true
	defer func() {
		if more { // a callback ended the goroutine
			c.loop.mu.Lock()
			c.retire(wk)
			c.cover(wk.group)
			c.loop.mu.Unlock()
		}
		c.running.Done()
	}()
	if c.backlog != nil {
		id := goroutine.ID()
		c.loop.mu.Lock()
		wk.id = id
		c.loop.mu.Unlock()
	}
	for more {
		var next job[K, V]
		next, more = c.step(wk)
		if next.claim.item != nil {
			c.timeOut(next.claim)
		} else if next.departure.item != nil {
			c.announce(next.departure)
		}
	}
}

// step finds at most one job, so that nobody waits long. When there is no more for the
// worker, step retires it and reports false. It takes loop.mu.
func (c *Cache[K, V]) step(wk *worker) (next job[K, V], more bool) {
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	if c.backlog != nil {
		next.departure, more = c.takeDeparture(wk)
	}
	if !more && wk.group != nil {
		next.claim, more = c.takeClaim(wk.group)
	}
	if next.claim.item != nil && c.backlog != nil {
		c.backlog.allowMore(wk)
	}
	if !more {
		c.retire(wk)
	} else if next.claim.item != nil || next.departure.item != nil {
		c.cover(wk.group)
	}
	return next, more
}
