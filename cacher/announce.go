package cacher

import "runtime"

// nestedDeeply reports whether a writer is to hand its callbacks to the announcers: callbacks that write can
// cause each other without end. Only a crowded shard pays for the look at the stack.
func (s *shard[K, V]) nestedDeeply() bool {
	const crowd, frames = 3, 128
	return s.announcers >= crowd && runtime.Callers(frames, make([]uintptr, 1)) > 0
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
