package cacher

import "runtime"

// announcers is the writers that are running callbacks for a shard. Its lock guards them.
type announcers[K comparable, V any] struct {
	count int
	// handed is callbacks that their own writers could not run. Those that are counted
	// run them before they leave.
	handed []departure[K, V]
	gone   chan struct{} // closed when count is 0 again; nil while nobody waits for that
}

// nestedDeeply reports whether a writer is to hand its callbacks over: callbacks that write can
// cause each other without end. Only a crowded shard pays for the look at the stack.
func (a *announcers[K, V]) nestedDeeply() bool {
	const crowd, frames = 3, 128
	return a.count >= crowd && runtime.Callers(frames, make([]uintptr, 1)) > 0
}

// announceAll runs the callbacks for first, which may be none, and for the rest. It is for a
// writer that the shard has counted. No lock may be held.
func (c *Cache[K, V]) announceAll(s *shard[K, V], first departure[K, V], rest []departure[K, V]) {
	a, done := &s.announcers, false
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
		if rest, a.handed = a.handed, nil; len(rest) == 0 {
			done, a.count = true, a.count-1
		}
		if a.count == 0 && a.gone != nil {
			close(a.gone)
			a.gone = nil
		}
		s.mu.Unlock()
	}
}

// awaitCallbacks waits for the workers, the loads and the announcers. The cache must be closed.
func (c *Cache[K, V]) awaitCallbacks() {
	c.running.Wait()
	for _, s := range c.shards {
		s.mu.Lock()
		if s.announcers.count > 0 && s.announcers.gone == nil {
			s.announcers.gone = make(chan struct{})
		}
		gone := s.announcers.gone
		s.mu.Unlock()
		if gone != nil {
			<-gone
		}
	}
}
