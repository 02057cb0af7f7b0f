package cacher

// The loop ticks at origin + n × Interval.

func (c *Cache[K, V]) tickAtOrBefore(i instant) instant {
	return i - (i-origin)%instant(c.opts.Interval)
}

func (c *Cache[K, V]) tickAtOrAfter(i instant) instant {
	if tick := c.tickAtOrBefore(i); tick < i {
		return tick.Add(c.opts.Interval)
	}
	return i
}

// nextTick returns the first tick without a pass that may have anything due. It
// needs loop.mu.
func (c *Cache[K, V]) nextTick() instant {
	first := never
	for _, s := range c.shards {
		first = min(first, instant(s.passFrom.Load()))
	}
	return c.tickAtOrAfter(max(first, c.loop.lastTick+1))
}

// rearm aims the alarm at the next pass. While all workers are in a pass, that is left to
// the first one that finishes. It needs loop.mu.
func (c *Cache[K, V]) rearm() {
	switch {
	case !c.workerFree() && (c.backlog == nil || !c.backlog.anyWorker(outsidePass)):
	case c.loop.hurried.Load():
		c.loop.alarm.ringBy(0)
	default:
		c.loop.alarm.ringBy(c.nextTick())
	}
}

// wakeLoop sees that a pass comes to s for that deadline. It needs the shard's lock.
func (c *Cache[K, V]) wakeLoop(s *shard[K, V], deadline, now instant) {
	if deadline < instant(s.passFrom.Load()) {
		s.passFrom.Store(int64(deadline))
		c.loop.alarm.ringBy(c.tickAtOrAfter(max(deadline, now+1)))
	}
}
