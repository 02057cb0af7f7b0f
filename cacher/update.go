package cacher

import (
	"errors"
	"fmt"
	"time"
)

// Action tells [Cache.Update] and [Cache.Compute] what to do with the key.
type Action int

const (
	// Skip changes nothing.
	Skip Action = iota
	// Store writes the value as Set does, with Update's TTL and hooks.
	Store
	// StoreKeepDeadline changes only the value of a live item, which keeps its
	// deadline, TTL and hooks. Without such an item it is Store.
	StoreKeepDeadline
	// Delete removes the key as Remove does.
	Delete
)

// Update is an atomic read-modify-write. It gives fn the key's live value, if
// any, carries out the action that fn returns, and returns the value that the
// key then has.
//
// No lock is held during fn. If the key changes meanwhile, fn's result is
// discarded and fn runs again, so it must not write that key or modify old in
// place.
func (c *Cache[K, V]) Update(key K, ttl time.Duration, fn func(old V, found bool) (V, Action), hooks ...Hook[K, V]) (V, error) {
	for {
		seen := c.peek(key, false)
		value, action := fn(seen.valueOrZero(), seen != nil)
		it, err := c.itemFor(action, key, value, ttl, hooks)
		if err != nil {
			return seen.valueOrZero(), err
		}
		done, err := c.commit(key, seen, it, action)
		if done || err != nil {
			return result(seen, it, action, err)
		}
	}
}

// Compute is Update with a lock in place of the retry. fn runs exactly once, unless the
// cache is closed, and no other write to the key comes between it and its action. So fn
// may append to old instead of copying it, though reads go on and may still hold old.
//
// fn must not call the cache, nor may Options.Cost or Options.TTLFunc for the value that
// it returns. Keep it short, since writes to other keys may wait too. If it panics, nothing
// changes and the panic goes on to the caller.
func (c *Cache[K, V]) Compute(key K, ttl time.Duration, fn func(old V, found bool) (V, Action), hooks ...Hook[K, V]) (V, error) {
	var w change[K, V]
	w.begin(c, key, c.hash(key))
	defer w.end()
	if c.budget != nil && (w.old == nil || c.opts.Cost != nil) {
		w.cross() // it may need room, and after fn it cannot look again
	}
	seen := w.liveItem()
	if c.closed.Load() {
		return seen.valueOrZero(), ErrClosed
	}
	value, action := fn(seen.valueOrZero(), seen != nil)
	it, err := c.itemFor(action, key, value, ttl, hooks)
	if err == nil {
		if action == Store { // its TTL starts after fn
			w.now = c.now()
			w.shard.timeline.Lapse(w.now)
		}
		err = w.act(action, it, seen != nil)
	}
	return result(seen, it, action, err)
}

// result returns the value that the key has after the action.
func result[K comparable, V any](seen, it *item[K, V], action Action, err error) (V, error) {
	if err != nil || action == Skip {
		return seen.valueOrZero(), err
	}
	return it.valueOrZero(), nil
}

// itemFor returns the item that the action stores, if it stores one.
func (c *Cache[K, V]) itemFor(action Action, key K, value V, ttl time.Duration, hooks []Hook[K, V]) (*item[K, V], error) {
	switch action {
	case Skip, Delete:
		return nil, nil
	case Store, StoreKeepDeadline:
		return c.newItem(key, value, ttl, hookSet[K, V]{}.with(hooks))
	default:
		return nil, fmt.Errorf("cacher: the function returned the unknown Action %d", action)
	}
}

// commit carries out the action, unless the key's live item is no longer seen,
// which may be nil. It takes the shard's lock.
func (c *Cache[K, V]) commit(key K, seen, it *item[K, V], action Action) (bool, error) {
	var w change[K, V]
	w.begin(c, key, c.hash(key))
	defer w.end()
	for {
		if c.closed.Load() {
			return false, ErrClosed
		}
		if !w.liveItem().sameValue(seen) {
			return false, nil
		}
		if err := w.act(action, it, seen != nil); !errors.Is(err, errLookAgain) {
			return true, err
		}
	}
}

func (w *change[K, V]) liveItem() *item[K, V] {
	if w.old.live(w.now) {
		return w.old
	}
	return nil
}

// act carries out the action on a key that was found live or not. It may fail with errLookAgain.
func (w *change[K, V]) act(action Action, it *item[K, V], live bool) error {
	switch {
	case action == Skip:
		return nil
	case action == Delete:
		w.remove(live)
		return nil
	case !live:
		return w.put(it, writing)
	case action == StoreKeepDeadline:
		return w.put(w.c.withHooks(it, w.c.hooksOf(w.old)), inheriting)
	default:
		return w.put(it, replacing)
	}
}
