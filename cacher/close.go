package cacher

import "context"

// Close stops the eviction loop, cancels loads, and waits for them, for every
// running callback, and for the backlog of [Options.AsyncCallbacks]. Afterwards
// writes fail with [ErrClosed] and reads miss.
//
// Close fires no callbacks for the items that it drops: [Cache.Shutdown] does. It may
// be called twice, but not from a callback.
func (c *Cache[K, V]) Close() {
	c.stop(func() {})
	c.running.Wait()

	c.lockAll()
	defer c.unlockAll()
	c.install(c.newContents(), origin)
}

// Shutdown closes the cache and loses nothing. In one step it starts to refuse writes
// and takes out every item. The values then leave as in [Cache.RemoveAll], on another
// goroutine: through OnRemove, and the overdue ones with a final timeout.
//
// Shutdown returns once every callback and load has, those of concurrent writes
// included. If ctx ends first it returns ctx's error, and the callbacks go on; a
// later Shutdown or Close waits for them. It must not be called from a callback.
func (c *Cache[K, V]) Shutdown(ctx context.Context) error {
	empty := c.newContents()
	c.stop(func() {
		now := c.now()
		old := c.install(empty, now)
		c.countAnnouncers(c.shards[0], 1)
		go c.sendOut(old, now, nil)
	})
	done := make(chan struct{})
	go func() {
		c.running.Wait()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// stop refuses writes from now on, and starts no more passes or loads. If the cache was
// open until now, it calls last with all the shards' locks.
func (c *Cache[K, V]) stop(last func()) {
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	c.lockAll()
	if wasClosed := c.closed.Swap(true); !wasClosed {
		for _, s := range c.shards {
			s.failLoads(ErrClosed)
			c.running.Add(int(s.announcers))
		}
		last()
	}
	c.unlockAll()
	c.loop.alarm.stop()
	c.lookahead.alarm.stop()
	if c.backlog != nil {
		c.backlog.alarm.stop()
		c.staffBacklog() // a writer may not have got to that yet
	}
}
