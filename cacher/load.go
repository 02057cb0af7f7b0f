package cacher

import (
	"context"
	"errors"
	"time"
)

var errLoadAborted = errors.New("cacher: the load panicked or ended its goroutine")

// flight is one running load.
type flight[V any] struct {
	cancel context.CancelFunc

	// Guarded by the shard's lock.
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
		f, joined := c.join(ctx, key, ttl, load, hooks)
		done := f.wait(ctx)
		if joined && done {
			return f.value, f.err
		} else if joined {
			c.leave(key, f)
		}
	}
	return zero, ctx.Err()
}

// join returns the load whose result the caller is to have. If it reports false,
// that load is outdated or cancelled, and must be waited out. It takes the shard's lock.
func (c *Cache[K, V]) join(ctx context.Context, key K, ttl time.Duration, load func(context.Context, K) (V, error), hooks []Hook[K, V]) (*flight[V], bool) {
	var w change[K, V]
	w.begin(c, key, c.hash(key))
	defer w.end()
	f := w.shard.flights[key]
	switch {
	case c.closed.Load():
		return &flight[V]{err: ErrClosed}, true
	case w.readable():
		return &flight[V]{value: w.old.value}, true
	case f == nil:
		f = c.launch(ctx, w.shard, key, ttl, load, hookSet[K, V]{}.with(hooks))
	case f.overtaken || f.waiters == 0:
		return f, false
	}
	f.waiters++
	return f, true
}

// leave takes the shard's lock.
func (c *Cache[K, V]) leave(key K, f *flight[V]) {
	s := c.shardOf(c.hash(key))
	s.mu.Lock()
	defer s.mu.Unlock()
	f.waiters--
	if f.waiters == 0 {
		f.cancel()
	}
}

// wait reports whether the flight ended before ctx did.
func (f *flight[V]) wait(ctx context.Context) bool {
	if f.done == nil {
		return true
	}
	select {
	case <-f.done:
		return true
	case <-ctx.Done():
		return false
	}
}

func (c *Cache[K, V]) launch(ctx context.Context, s *shard[K, V], key K, ttl time.Duration, load func(context.Context, K) (V, error), hooks hookSet[K, V]) *flight[V] {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	f := &flight[V]{cancel: cancel, done: make(chan struct{}), err: errLoadAborted}
	if s.flights == nil {
		s.flights = map[K]*flight[V]{}
	}
	s.flights[key] = f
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
	var w change[K, V]
	w.begin(c, key, c.hash(key))
	defer w.end()
	for again := true; again; again = errors.Is(f.err, errLookAgain) {
		switch {
		case c.closed.Load():
			f.err = ErrClosed
		case w.old.live(w.now):
			f.value, f.err = w.old.value, nil
		case it != nil && f.overtaken:
			f.err = nil
		case it != nil:
			f.err = w.put(it, restarting)
		}
	}
	delete(w.shard.flights, key)
}

// overtakeLoad makes a write win over the key's running load, if any. It needs the lock.
func (s *shard[K, V]) overtakeLoad(key K) {
	if len(s.flights) > 0 {
		if f := s.flights[key]; f != nil {
			f.overtaken = true
		}
	}
}
