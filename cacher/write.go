package cacher

import (
	"errors"
	"time"

	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
)

// Set stores the value, and replaces any value, TTL and hooks that the key had.
// The TTL may be [DefaultTTL] or [Forever]; a negative one makes the item
// overdue at once. Set fails with [ErrFull] or [ErrClosed].
func (c *Cache[K, V]) Set(key K, value V, ttl time.Duration, hooks ...Hook[K, V]) error {
	_, err := c.setIf(always, key, value, ttl, hooks)
	return err
}

// SetUntil is Set with a deadline in place of a TTL. One at or before now, as the zero
// Time is, makes the item overdue at once. The time left until it becomes the item's
// own TTL, which Touch, Renew and Sliding restart.
func (c *Cache[K, V]) SetUntil(key K, value V, deadline time.Time, hooks ...Hook[K, V]) error {
	it, err := c.newItem(key, value, Forever, hookSet[K, V]{}.with(hooks))
	if err != nil {
		return err
	}
	at := c.instantOf(deadline)
	var w change[K, V]
	w.begin(c, key, it.hash())
	defer w.end()
	for !c.closed.Load() {
		if at != never {
			it.Init(timeline.Stamp{}, positiveOrOverdue(time.Duration(at-w.now)))
		}
		if err := w.putUntil(it, at, writing); !errors.Is(err, errLookAgain) {
			return err
		}
	}
	return ErrClosed
}

// Add is Set only if the key has no live item. It reports whether it stored.
func (c *Cache[K, V]) Add(key K, value V, ttl time.Duration, hooks ...Hook[K, V]) (bool, error) {
	return c.setIf(absent, key, value, ttl, hooks)
}

// Replace is Set only if the key has a live item. It reports whether it stored.
func (c *Cache[K, V]) Replace(key K, value V, ttl time.Duration, hooks ...Hook[K, V]) (bool, error) {
	return c.setIf(present, key, value, ttl, hooks)
}

type condition uint8

const (
	always condition = iota
	absent
	present
)

func (c *Cache[K, V]) setIf(cond condition, key K, value V, ttl time.Duration, hooks []Hook[K, V]) (bool, error) {
	it, err := c.newItem(key, value, ttl, hookSet[K, V]{}.with(hooks))
	if err != nil {
		return false, err
	}
	var w change[K, V]
	w.begin(c, key, it.hash())
	defer w.end()
	for {
		if c.closed.Load() {
			return false, ErrClosed
		}
		if cond != always && w.old.live(w.now) != (cond == present) {
			return false, nil
		}
		if err := w.put(it, writing); !errors.Is(err, errLookAgain) {
			return err == nil, err
		}
	}
}
