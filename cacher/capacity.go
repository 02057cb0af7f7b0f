package cacher

import (
	"fmt"

	"github.com/cacherkit/cacherkit/policies"
)

// fits reports whether the limits allow that many items and that much cost
// on top of held.
func (c *Cache[K, V]) fits(held *contents[K, V], items int, cost int64) bool {
	return (c.opts.Max == 0 || held.len+items <= c.opts.Max) && cost <= c.opts.MaxCost-held.cost
}

// makeRoom displaces other items until it fits in place of old, which may be
// nil. Overdue items go first, then the strategy's victims.
func (c *Cache[K, V]) makeRoom(old, it *item[K, V], now instant) error {
	held := c.held
	items, cost := 1, it.cost()
	if old != nil {
		items, cost = 0, cost-old.cost()
	}
	if c.fits(held, items, cost) {
		return nil
	}
	if it.cost() > c.opts.MaxCost {
		c.counts.rejections++
		return fmt.Errorf("%w: the item costs %d, and MaxCost is %d", ErrFull, it.cost(), c.opts.MaxCost)
	}
	if old != nil {
		defer held.timeline.setAside(old)()
	}
	if short := cost - (c.opts.MaxCost - held.cost); c.opts.MaxStrategy == policies.NoAdd && !held.timeline.overdueCosts(short, now) {
		c.counts.rejections++ // before any overdue item has lost its verdict for nothing
		return ErrFull
	}
	for !c.fits(held, items, cost) {
		victim, reason := held.timeline.firstOverdue(now), Expired
		if victim == nil {
			victim, reason = itemOf[K, V](held.policy.Victim(old.node())), KickedOut
		}
		if victim == nil {
			c.counts.rejections++
			return ErrFull
		}
		c.drop(victim, c.hash(victim.key), reason)
	}
	return nil
}
