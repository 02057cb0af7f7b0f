package cacher

import (
	"context"
	"errors"
	"time"
)

var errLoadAborted = errors.New("cacher: the load panicked or ended its goroutine")

// loadCall is the arguments of one GetOrLoad.
type loadCall[K comparable, V any] struct {
	key    K
	hash   uint32
	ttl    time.Duration
	load   func(context.Context, K) (V, error)
	hooks  hookSet[K, V]
	nested bool // see change
}

// GetOrLoad returns the key's value. On a miss it calls load and stores the
// result with the TTL and hooks. Callers that miss the same key share one load,
// and errors are not cached.
//
// A caller whose ctx ends returns at once. The load's context has the first
// caller's values, and ends when every caller has left, they have their value, or the
// cache closes. If a load is so slow that callers give up, a later caller starts another
// beside it, and the first to succeed serves all.
//
// A write of the key during the load wins, and callers get the written value at once.
// After a removal the loaded value goes only to those who were waiting already, and is
// not stored. If there is no room for it, it is returned together with [ErrFull].
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, ttl time.Duration, load func(context.Context, K) (V, error), hooks ...Hook[K, V]) (V, error) {
	if value, ok := c.Get(key); ok {
		return value, nil
	}
	var zero V
	if key != key { // true for NaN
		return zero, errNaNKey
	}
	if err := ctx.Err(); err != nil {
		return zero, err
	}
	return c.await(ctx, loadCall[K, V]{key, c.hash(key), ttl, load, hookSet[K, V]{}.with(hooks), false})
}

// waiting is a caller's place in a flight. With neither own nor holdOff, the flight has the answer already.
type waiting[V any] struct {
	*flight[V]
	own     *attempt[V] // whose failure is the caller's
	holdOff time.Duration
	thinned <-chan struct{} // ends holdOff early
}

func (c *Cache[K, V]) await(ctx context.Context, call loadCall[K, V]) (value V, err error) {
	w := c.join(ctx, call)
	var failed <-chan struct{}
	var heldOff <-chan time.Time
	switch {
	case w.own != nil:
		failed = w.own.failed
	case w.holdOff > 0:
		timer := c.clock.Timer(w.holdOff)
		defer timer.Stop()
		heldOff = timer.C
	default:
		return w.value, w.err
	}
	select {
	case <-w.done:
		return w.value, w.err
	case <-failed:
		value, err = w.own.value, w.own.err
	case <-heldOff:
		value, err = c.await(ctx, call)
	case <-w.thinned:
		value, err = c.await(ctx, call)
	case <-ctx.Done():
		c.leave(call, w.flight, true)
		return value, ctx.Err()
	}
	c.leave(call, w.flight, false)
	return value, err
}

// join makes the caller wait on the key's flight. It takes the shard's lock.
func (c *Cache[K, V]) join(ctx context.Context, call loadCall[K, V]) waiting[V] {
	patience := maxPatience
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, c.clock.Until(deadline))
	}
	loadCtx := context.WithoutCancel(ctx)
	var w change[K, V]
	w.begin(c, call.key, call.hash)
	defer w.end()
	if c.closed.Load() {
		return waiting[V]{flight: &flight[V]{err: ErrClosed}}
	}
	if w.readable() {
		return waiting[V]{flight: &flight[V]{value: w.old.value}}
	}
	f := w.shard.flightFor(call.key)
	begin, holdOff := f.join(w.now, patience)
	if holdOff > 0 {
		return waiting[V]{flight: f, holdOff: holdOff, thinned: f.thinned}
	}
	if begin {
		loadCtx, a := f.begin(loadCtx, w.now)
		call.nested = w.shard.nested(1)
		c.running.Go(func() { c.runLoad(loadCtx, call, f, a) })
	}
	return waiting[V]{flight: f, own: f.newest()}
}

// leave takes the shard's lock.
func (c *Cache[K, V]) leave(call loadCall[K, V], f *flight[V], gaveUp bool) {
	s := c.shardOf(call.hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	f.leave(gaveUp)
	s.forgetFlights(call.key)
}

func (c *Cache[K, V]) runLoad(ctx context.Context, call loadCall[K, V], f *flight[V], a *attempt[V]) {
	var it *item[K, V]
	a.err = errLoadAborted
	defer func() { c.land(call, f, a, it) }()
	panicked := catch(func() {
		value, err := call.load(ctx, call.key)
		if err == nil {
			it, err = c.newItem(call.key, value, call.ttl, call.hooks)
		}
		a.value, a.err = value, err
	})
	if panicked != nil && c.backlog != nil { // a caller may hold a lock that OnPanic takes
		c.backlog.push([]departure[K, V]{{item: c.allocate(call.key, measures{}, hookSet[K, V]{}), panicked: &panicked}})
		c.dispatch()
	} else if panicked != nil {
		c.report(call.key, panicked)
	}
}

// land ends an attempt and stores it, which is nil if the attempt failed. It takes the shard's lock.
func (c *Cache[K, V]) land(call loadCall[K, V], f *flight[V], a *attempt[V], it *item[K, V]) {
	landed := false
	defer func() { // after the callbacks for what it displaced, as with any write
		if landed {
			close(f.done)
		}
	}()
	w := change[K, V]{landing: f, nested: call.nested}
	w.begin(c, call.key, call.hash)
	defer w.end()
	defer w.shard.forgetFlights(call.key)
	defer f.end(a)
	for it != nil && !f.settled {
		value, err := it.value, error(nil)
		if w.old.live(w.now) { // as after a Restore
			value = w.old.value
		} else if !f.discarded {
			err = w.put(it, writing)
		}
		if !errors.Is(err, errLookAgain) {
			f.settle(value, err)
			landed = true
		}
	}
}

// overtakeLoads makes a change win over the key's loads. If it leaves the key a live item,
// their callers get that value at once.
func (w *change[K, V]) overtakeLoads(it *item[K, V]) {
	s := w.shard
	if len(s.flights) == 0 {
		return
	}
	for _, f := range s.flights[w.key] {
		f.discarded = true
		if f != w.landing && it.live(w.now) {
			f.answer(it.value, nil)
		}
	}
	s.forgetFlights(w.key)
}
