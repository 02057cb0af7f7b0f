package cacher

import "runtime"

// nestedDeeply reports whether a writer is to hand its callbacks to the announcers: callbacks that write can
// cause each other without end. Only a crowded shard pays for the look at the stack.
func (s *shard[K, V]) nestedDeeply() bool {
	const crowd, frames = 3, 128
	return s.announcers >= crowd && runtime.Callers(frames, make([]uintptr, 1)) > 0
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
			done, s.announcers = true, s.announcers-1
		}
		if s.announcers == 0 && s.gone != nil {
			close(s.gone)
			s.gone = nil
		}
		s.mu.Unlock()
	}
}

// awaitCallbacks waits for the workers, the loads and the announcers. The cache must be closed.
func (c *Cache[K, V]) awaitCallbacks() {
	c.running.Wait()
	for _, s := range c.shards {
		s.mu.Lock()
		if s.announcers > 0 && s.gone == nil {
			s.gone = make(chan struct{})
		}
		gone := s.gone
		s.mu.Unlock()
		if gone != nil {
			<-gone
		}
	}
}
