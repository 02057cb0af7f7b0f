package cacher

import (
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
	var zero V
	hash := c.hash(key)
	for {
		seen, old := c.index.Load().find(key, hash), zero
		if seen.live(c.now()) {
			old = c.valueOf(seen)
		} else {
			seen = nil
		}
		value, action := fn(old, seen != nil)

		var it *item[K, V]
		var err error
		switch action {
		case Skip:
			value = old
		case Delete:
			value = zero
		case Store, StoreKeepDeadline:
			it, err = c.newItem(key, value, ttl, hooks)
		default:
			err = fmt.Errorf("cacher: Update got the unknown Action %d", action)
		}
		if err != nil {
			return old, err
		}
		if done, err := c.commit(key, hash, seen, old, it, action); err != nil {
			return old, err
		} else if done {
			return value, nil
		}
	}
}

// commit carries out the action, unless the key's live item is no longer seen
// with that value.
func (c *Cache[K, V]) commit(key K, hash uint64, seen *item[K, V], value V, it *item[K, V], action Action) (bool, error) {
	c.lock()
	defer c.unlock()
	if c.closed {
		return false, ErrClosed
	}
	old, now := c.findToWrite(key, hash)
	if live := old.live(now); live && (old != seen || !c.stillHas(old, value)) || !live && seen != nil {
		return false, nil
	}
	switch {
	case action == Skip:
		return true, nil
	case action == Delete:
		c.take(key, hash, old, now)
		return true, nil
	case action == StoreKeepDeadline && seen != nil:
		it.ttl = int64(old.ownTTL())
		it.setHooks(old.hooks())
		return true, c.put(old, it, hash, now, inheriting)
	default:
		return true, c.put(old, it, hash, now, restarting)
	}
}
