package cacher

import "time"

// The loop ticks at origin + n × Interval. This file aims its one timer.

func (c *Cache[K, V]) tickAtOrBefore(i instant) instant {
	return i - (i-origin)%instant(c.opts.Interval)
}

func (c *Cache[K, V]) tickAtOrAfter(i instant) instant {
	if tick := c.tickAtOrBefore(i); tick < i {
		return tick.add(c.opts.Interval)
	}
	return i
}

// nextTick returns the first tick without a pass that has anything due.
func (c *Cache[K, V]) nextTick() instant {
	return c.tickAtOrAfter(max(c.held.timeline.next(), c.loop.lastTick+1))
}

// rearm aims the timer at nextTick.
func (c *Cache[K, V]) rearm() { c.arm(c.nextTick()) }

// wakeFor sees that the loop wakes in time for a deadline that was just set.
func (c *Cache[K, V]) wakeFor(deadline, now instant) {
	if deadline < c.loop.armedFor {
		c.arm(c.tickAtOrAfter(max(deadline, now+1)))
	}
}

// arm brings the timer forward to tick. While no worker is free that is left
// to the first one that finishes.
func (c *Cache[K, V]) arm(tick instant) {
	if tick >= c.loop.armedFor || !c.workerFree() {
		return
	}
	c.loop.armedFor = tick
	// A timer takes a duration. If a fake clock jumps between our reading it
	// and setting the timer, the timer is late by that jump, so set it again.
	for range 3 {
		now := c.now()
		if wait := time.Duration(max(tick-now, 0)); c.loop.timer == nil {
			c.loop.timer = c.opts.Clock.AfterFunc(wait, c.tick)
		} else {
			c.loop.timer.Reset(wait)
		}
		if c.realTime || c.now() == now {
			return
		}
	}
}
