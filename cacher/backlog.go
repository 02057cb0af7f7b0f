package cacher

import (
	"sync"

	"github.com/cacherkit/cacherkit/cacher/internal/goroutine"
)

// backlog is the departures that AsyncCallbacks leaves to the workers, numbered from 1.
//
// The workers of a pass first take those that came before it, and a few more after each
// claim for as long as they keep up. Otherwise a writer starts a worker for them, which makes
// way when a pass is due.
type backlog[K comparable, V any] struct {
	alarm alarm // is due while there is a backlog, so that a fake clock waits for it

	mu              sync.Mutex // guards the four fields below
	queue           []departure[K, V]
	taken, finished int64
	alarmed         bool

	// Guarded by loop.mu.
	workers map[*worker]bool
	passes  int       // waiting for a worker to make way
	changed sync.Cond // a worker has finished a departure, or retired
}

func (c *Cache[K, V]) newBacklog() *backlog[K, V] {
	b := &backlog[K, V]{workers: map[*worker]bool{}}
	b.changed.L = &c.loop.mu
	b.alarm.init(&c.timeSource, c.awaitEmptyBacklog)
	return b
}

// push takes mu, as do the four functions after it.
func (b *backlog[K, V]) push(left []departure[K, V]) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.queue = append(b.queue, left...)
}

// pop returns the next departure and its number, or 0 for that if it would be past upTo.
func (b *backlog[K, V]) pop(upTo int64) (d departure[K, V], number int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.queue) == 0 || b.taken >= upTo {
		return d, 0
	}
	d, b.queue[0] = b.queue[0], d
	b.queue = b.queue[1:]
	if len(b.queue) == 0 {
		b.queue = nil // or a large array could stay
	}
	b.taken++
	return d, b.taken
}

func (b *backlog[K, V]) counts() (pushed, taken, finished int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.taken + int64(len(b.queue)), b.taken, b.finished
}

// setAlarm keeps the alarm due until awaitEmptyBacklog has seen the end of the backlog.
func (b *backlog[K, V]) setAlarm() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.alarmed {
		b.alarmed = true
		b.alarm.ringBy(0)
	}
}

// clearAlarm reports false, and does nothing, if there is a backlog and force is not set.
func (b *backlog[K, V]) clearAlarm(force bool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.alarmed = !force && b.finished < b.taken+int64(len(b.queue))
	return !b.alarmed
}

// allowMore lets a worker that has caught up take what its claim causes, but not a flood.
func (b *backlog[K, V]) allowMore(wk *worker) {
	const few = 16
	if pushed, taken, _ := b.counts(); taken == pushed {
		wk.upTo = taken + few
	}
}

// finish notes that the worker is done with its departure, if it had one. It needs
// loop.mu, as do all the functions after it that do not say that they take it.
func (b *backlog[K, V]) finish(wk *worker) {
	if wk.running != 0 {
		wk.running = 0
		b.mu.Lock()
		b.finished++
		b.mu.Unlock()
	}
	b.changed.Broadcast()
}

func (b *backlog[K, V]) anyWorker(is func(*worker) bool) bool {
	for wk := range b.workers {
		if is(wk) {
			return true
		}
	}
	return false
}

// calledBack reports whether the caller is a callback, which must not wait for itself.
func (b *backlog[K, V]) calledBack() bool {
	id := goroutine.ID()
	return b.anyWorker(func(wk *worker) bool { return wk.id == id })
}

func outsidePass(wk *worker) bool { return wk.group == nil }

func (c *Cache[K, V]) makingWay() bool { return c.backlog.passes > 0 && !c.closed.Load() }

func (c *Cache[K, V]) takeDeparture(wk *worker) (d departure[K, V], ok bool) {
	b := c.backlog
	b.finish(wk)
	if outsidePass(wk) && c.makingWay() {
		return d, false
	}
	if outsidePass(wk) || wk.upTo == 0 {
		wk.upTo, _, _ = b.counts()
	}
	d, wk.running = b.pop(wk.upTo)
	return d, wk.running != 0
}

// dispatch follows handOver. It takes loop.mu.
func (c *Cache[K, V]) dispatch() {
	if c.backlog == nil {
		return
	}
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	c.staffBacklog()
}

// staffBacklog starts a worker if one is free and a departure is waiting, even after Close.
func (c *Cache[K, V]) staffBacklog() {
	pushed, taken, finished := c.backlog.counts()
	if finished < pushed && !c.realTime {
		c.backlog.setAlarm()
	}
	if taken < pushed && c.loop.workers < c.opts.Workers && !c.makingWay() {
		go c.work(c.enlist(nil))
	}
}

// awaitWorker waits for a worker of the backlog to make way, if no other is free. The
// caller must call staffBacklog before it lets go of loop.mu.
func (c *Cache[K, V]) awaitWorker() {
	b := c.backlog
	if c.workerFree() || b.calledBack() {
		return
	}
	b.passes++
	for !c.workerFree() && c.makingWay() && b.anyWorker(outsidePass) {
		b.changed.Wait()
	}
	b.passes--
}

// awaitBacklog waits for the departures that have been pushed so far. It takes loop.mu.
func (c *Cache[K, V]) awaitBacklog() {
	b := c.backlog
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	last, _, _ := b.counts()
	pending := func() bool {
		_, taken, _ := b.counts()
		return taken < last || b.anyWorker(func(wk *worker) bool { return wk.running != 0 && wk.running <= last })
	}
	for wait := pending() && !b.calledBack(); wait; wait = pending() {
		b.changed.Wait()
	}
}

// awaitEmptyBacklog is the alarm's function. It takes loop.mu.
func (c *Cache[K, V]) awaitEmptyBacklog() {
	b := c.backlog
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	for calledBack := b.calledBack(); !b.clearAlarm(calledBack); {
		b.changed.Wait()
	}
}
