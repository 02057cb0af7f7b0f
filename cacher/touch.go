package cacher

import "time"

// Touch restarts the TTL of a live item, and replaces the hooks that it is
// given. [DefaultTTL] is the item's own TTL; any other becomes its own. Touch
// counts as a use, but does not make the value younger. It reports whether
// there was such an item.
//
// With the item's own TTL and no hooks, Touch locks no more than a sliding Get does.
func (c *Cache[K, V]) Touch(key K, ttl time.Duration, hooks ...Hook[K, V]) bool {
	hash := c.hash(key)
	table := c.index.Load()
	it := find(table, key, hash)
	if it == nil || c.closed.Load() {
		return false
	}
	if len(hooks) == 0 && c.slide(it, ttl) {
		c.use(table, it, hash)
		return true
	}

	var w change[K, V]
	w.begin(c, key, hash)
	defer w.end()
	if c.closed.Load() || !w.old.live(w.now) {
		return false
	}
	w.restart(ttl, hooks)
	w.shard.policy.Use(&w.old.order)
	return true
}

// slide restarts an item's own TTL without the lock. It reports false if that
// needs the lock: the item is overdue, kept or nearly due, or its own TTL is not ttl.
func (c *Cache[K, V]) slide(it *item[K, V], ttl time.Duration) bool {
	for {
		due, movable := it.Movable()
		own := it.TTL()
		if !movable || ttl != DefaultTTL && ttl != own {
			return false
		}
		if due == never {
			return own == Forever
		}
		now := c.now()
		later := min(after(now, own), c.maxAgeOf(it))
		if due <= now || later < due || later == never {
			return false
		}
		if it.Extend(due, c.stamp(later, now)) {
			return it.TTL() == own // a Touch may have set the same deadline with another TTL
		}
	}
}
