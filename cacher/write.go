package cacher

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/policies"
)

// Set stores the value, and replaces any value, TTL and hooks that the key had.
// The TTL may be [DefaultTTL] or [Forever]; a negative one makes the item
// overdue at once. Set fails with [ErrFull] or [ErrClosed].
func (c *Cache[K, V]) Set(key K, value V, ttl time.Duration, hooks ...Hook[K, V]) error {
	_, err := c.setIf(always, key, value, ttl, hooks)
	return err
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
	inBurst := cond != absent && c.burst.on.Load()
	if inBurst && c.word != noWord && len(hooks) == 0 && c.overwriteInBurst(key, value, cmp.Or(ttl, c.opts.TTL), nil) {
		return true, nil
	}
	it, err := c.newItem(key, value, ttl, hooks)
	if err != nil {
		return false, err
	}
	if inBurst && c.word == noWord && c.overwriteInBurst(key, value, it.ownTTL(), it) {
		return true, nil
	}
	hash := c.hash(key)

	c.lock()
	defer c.unlock()
	if c.closed {
		return false, ErrClosed
	}
	old, now := c.findToWrite(key, hash)
	if cond != always && old.live(now) != (cond == present) {
		return false, nil
	}
	err = c.put(old, it, hash, now, restarting)
	if old != nil && (c.word == noWord || len(hooks) == 0) {
		c.extendStreak(now)
	}
	return err == nil, err
}

// Touch restarts the TTL of a live item, and replaces the hooks that it is
// given. [DefaultTTL] is the item's own TTL; any other becomes its own. Touch
// counts as a use, but does not make the value younger. It reports whether
// there was such an item.
func (c *Cache[K, V]) Touch(key K, ttl time.Duration, hooks ...Hook[K, V]) bool {
	hash := c.hash(key)
	c.lock()
	defer c.unlock()
	it, now := c.findToWrite(key, hash)
	if c.closed || !it.live(now) {
		return false
	}
	c.restart(it, ttl, hooks, now)
	c.held.policy.Use(&it.Node)
	return true
}

// restart gives a held item a new deadline.
func (c *Cache[K, V]) restart(it *item[K, V], ttl time.Duration, hooks []Hook[K, V], now instant) {
	ttl = it.ttlOr(ttl)
	deadline := now.after(ttl)
	atomic.StoreInt64(&it.ttl, int64(ttl))
	atomic.StoreInt64(&it.due, int64(deadline))
	if x := it.more.Load(); x != nil {
		x.kept.Store(false)
		x.hidden.Store(false)
	}
	it.setHooks(it.hooks().with(hooks))
	c.held.timeline.unfile(it)
	c.held.timeline.file(it, stamp{deadline, c.seq.Add(1)})
	c.wakeFor(deadline, now)
}

var errNaNKey = errors.New("cacher: the key holds a NaN, so it could never be found")

// newItem must not hold the lock, since it calls Options.Cost.
func (c *Cache[K, V]) newItem(key K, value V, ttl time.Duration, hooks []Hook[K, V]) (*item[K, V], error) {
	if key != key { // true for NaN
		return nil, errNaNKey
	}
	it := &item[K, V]{key: key, value: value, ttl: int64(cmp.Or(ttl, c.opts.TTL))}
	if len(hooks) > 0 {
		it.setHooks(hookSet[K, V]{}.with(hooks))
	}
	if c.opts.Sliding {
		it.extra()
	}
	if c.opts.Cost != nil {
		cost := c.opts.Cost(key, value)
		if cost < 0 {
			return nil, fmt.Errorf("cacher: Options.Cost returned %d, and must not be negative", cost)
		}
		it.extra().cost = cost
	}
	return it, nil
}

// putMode says how an item succeeds the one that its key had.
type putMode uint8

const (
	restarting putMode = iota // its TTL starts now
	inheriting                // it takes over a live item's deadline
	refreshing                // as restarting, but by a verdict: old does not expire
)

// put stores it in place of old, which may be nil or overdue.
func (c *Cache[K, V]) put(old, it *item[K, V], hash uint64, now instant, mode putMode) error {
	if err := c.makeRoom(old, it, now); err != nil {
		return err
	}
	c.overtakeLoad(it.key)
	it.seq = c.seq.Add(1)
	if mode == inheriting {
		c.depart(old, Replaced)
		c.held.timeline.inherit(old, it)
		c.held.policy.Replace(&old.Node, &it.Node)
		c.held.replace(old, it, hash)
		return nil
	}

	deadline := now.after(it.ownTTL())
	it.due = int64(deadline)
	if old == nil {
		c.held.add(it, hash)
	} else {
		if mode == refreshing || old.live(now) {
			c.depart(old, Replaced)
		} else {
			c.depart(old, Expired)
		}
		c.succeed(old, it)
		c.held.replace(old, it, hash)
	}
	c.wakeFor(deadline, now)
	return nil
}

// succeed gives it, which has a deadline of its own, the places of old on the
// timeline and in the strategy's order.
func (c *Cache[K, V]) succeed(old, it *item[K, V]) {
	c.held.timeline.succeed(old, it, c.filesLazily())
	c.held.policy.Replace(&old.Node, &it.Node)
}

// filesLazily is false for ClosestTTL, which consults the timeline on every
// kickout and must not find a pile of outdated filings there.
func (c *Cache[K, V]) filesLazily() bool { return c.opts.MaxStrategy != policies.ClosestTTL }
