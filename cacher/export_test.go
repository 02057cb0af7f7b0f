package cacher

// InBurst lets tests check that they reach the path without the lock.
func (c *Cache[K, V]) InBurst() bool { return c.burst.on.Load() }
