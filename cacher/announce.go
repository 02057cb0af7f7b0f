package cacher

// A writer runs the callbacks for what it has displaced, and counts as an announcer of its shard meanwhile. But
// callbacks that write can cause each other without end. So one that is nested this deep in
// them, on a shard with as many announcers, hands its callbacks to those.
const deep = 4

// nested reports whether the caller is inside that many callbacks, on such a shard. It needs the shard's lock.
func (s *shard[K, V]) nested(depth int) bool { return s.announcers >= deep && insideCatch(depth) }

// handOver gives callbacks to the workers, which dispatch must then wake, or else to the shard's
// announcers. It needs the shard's lock, which keeps each key's order.
func (c *Cache[K, V]) handOver(s *shard[K, V], left []departure[K, V]) {
	if c.backlog != nil {
		c.backlog.push(left)
	} else {
		s.handed = append(s.handed, left...)
	}
}

// countAnnouncers needs the shard's lock. Close waits for them in running, which an open cache's writers do not touch.
func (c *Cache[K, V]) countAnnouncers(s *shard[K, V], more int32) {
	if s.announcers += more; c.closed.Load() {
		c.running.Add(int(more))
	}
}

// announceAll runs the callbacks for first, which may be none, and for the rest. It is for a
// writer that the shard has counted. No lock may be held.
func (c *Cache[K, V]) announceAll(s *shard[K, V], first departure[K, V], rest []departure[K, V]) {
	done := false
	defer func() {
		if !done { // a callback ended the goroutine, so another takes its place
			go c.announceAll(s, departure[K, V]{}, rest)
		}
	}()
	if first.item != nil {
		c.announce(first)
	}
	for !done {
		for len(rest) > 0 {
			first, rest = rest[0], rest[1:]
			c.announce(first)
		}
		s.mu.Lock()
		if rest, s.handed = s.handed, nil; len(rest) == 0 {
			done = true
			c.countAnnouncers(s, -1)
		}
		s.mu.Unlock()
	}
}
