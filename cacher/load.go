package cacher

import (
	"context"
	"errors"
	"slices"
	"time"
)

var errLoadAborted = errors.New("cacher: the load panicked or ended its goroutine")

// flight is one running load.
type flight[V any] struct {
	cancel context.CancelFunc

	// Guarded by Cache.mu.
	waiters   int
	overtaken bool // a write came first, so the result is not stored

	done  chan struct{} // closed once value and err are set
	value V
	err   error
}

// GetOrLoad returns the key's value. On a miss it calls load and stores the
// result with the TTL and hooks. Callers that miss the same key share one load,
// and errors are not cached.
//
// A caller whose ctx ends returns at once. The load's context has the first
// caller's values, and ends when every caller has left or the cache closes.
//
// A write or removal of the key during the load wins: the loaded value is not
// stored, and callers get the written value if there is one. If there is no
// room for the loaded value, it is returned together with [ErrFull].
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, ttl time.Duration, load func(context.Context, K) (V, error), hooks ...Hook[K, V]) (V, error) {
	if value, ok := c.Get(key); ok {
		return value, nil
	}
	var zero V
	if key != key { // true for NaN
		return zero, errNaNKey
	}
	for ctx.Err() == nil {
		c.lock()
		if c.closed {
			c.unlock()
			return zero, ErrClosed
		}
		if it, _ := c.lookup(c.held.table, key); it != nil {
			defer c.unlock()
			return it.value, nil
		}
		f := c.flights[key]
		if f == nil {
			f = c.launch(ctx, key, ttl, load, slices.Clone(hooks))
		} else if f.overtaken || f.waiters == 0 {
			// That load is outdated or cancelled. Wait it out and start another.
			c.unlock()
			f.wait(ctx)
			continue
		}
		f.waiters++
		c.unlock()

		if f.wait(ctx) {
			return f.value, f.err
		}
		c.lock()
		if f.waiters--; f.waiters == 0 {
			f.cancel()
		}
		c.unlock()
	}
	return zero, ctx.Err()
}

// wait reports whether the flight ended before ctx did.
func (f *flight[V]) wait(ctx context.Context) bool {
	select {
	case <-f.done:
		return true
	case <-ctx.Done():
		return false
	}
}

func (c *Cache[K, V]) launch(ctx context.Context, key K, ttl time.Duration, load func(context.Context, K) (V, error), hooks []Hook[K, V]) *flight[V] {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	f := &flight[V]{cancel: cancel, done: make(chan struct{}), err: errLoadAborted}
	if c.flights == nil {
		c.flights = map[K]*flight[V]{}
	}
	c.flights[key] = f
	c.running.Go(func() {
		var it *item[K, V]
		defer cancel()
		defer close(f.done)
		defer func() { c.land(key, f, it) }()
		c.guard(key, func() {
			value, err := load(ctx, key)
			if err == nil {
				it, err = c.newItem(key, value, ttl, hooks)
			}
			f.value, f.err = value, err
		})
	})
	return f
}

// land ends the flight and stores it, which is nil if the load failed.
func (c *Cache[K, V]) land(key K, f *flight[V], it *item[K, V]) {
	hash := c.hash(key)
	c.lock()
	defer c.unlock()
	delete(c.flights, key)
	old, now := c.findToWrite(key, hash)
	switch {
	case c.closed:
		f.err = ErrClosed
	case old.live(now):
		f.value, f.err = old.value, nil
	case it != nil && !f.overtaken:
		f.err = c.put(old, it, hash, now, restarting)
	}
}

// overtakeLoad makes a write win over the key's running load, if any.
func (c *Cache[K, V]) overtakeLoad(key K) {
	if len(c.flights) > 0 {
		if f := c.flights[key]; f != nil {
			f.overtaken = true
		}
	}
}
