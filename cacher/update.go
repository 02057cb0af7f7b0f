package cacher

import (
	"errors"
	"fmt"
	"time"
)

// Action tells [Cache.Update] what to do with the key.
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
		if done, err := c.commit(key, seen, it, action); err != nil {
			return seen.valueOrZero(), err
		} else if done && action == Skip {
			return seen.valueOrZero(), nil
		} else if done {
			return it.valueOrZero(), nil
		}
	}
}

// itemFor returns the item that the action stores, if it stores one.
func (c *Cache[K, V]) itemFor(action Action, key K, value V, ttl time.Duration, hooks []Hook[K, V]) (*item[K, V], error) {
	switch action {
	case Skip, Delete:
		return nil, nil
	case Store, StoreKeepDeadline:
		return c.newItem(key, value, ttl, hookSet[K, V]{}.with(hooks))
	default:
		return nil, fmt.Errorf("cacher: Update got the unknown Action %d", action)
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
		if err := w.act(action, it); !errors.Is(err, errLookAgain) {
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

// act may fail with errLookAgain.
func (w *change[K, V]) act(action Action, it *item[K, V]) error {
	switch {
	case action == Skip:
		return nil
	case action == Delete:
		w.remove()
		return nil
	case action == StoreKeepDeadline && w.old.live(w.now):
		return w.put(w.c.withHooks(it, w.c.hooksOf(w.old)), inheriting)
	default:
		return w.put(it, restarting)
	}
}
