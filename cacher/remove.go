package cacher

// Remove takes out the key's live item and returns its value. An overdue item
// counts as absent, but leaves too, with a final timeout.
func (c *Cache[K, V]) Remove(key K) (value V, found bool) {
	var w change[K, V]
	w.begin(c, key, c.hash(key))
	defer w.end()
	if c.closed.Load() {
		return value, false
	}
	live := w.liveItem()
	w.remove(live != nil)
	return live.valueOrZero(), live != nil
}

// Cancel takes out the key's item, overdue or not, and fires no timeout. True means that
// its timeout callback is not running and never will; OnRemove then sees Removed.
//
// It reports false if there is no item, or if the timeout came first. An item whose
// callback is running leaves as Expired, and its verdict is dropped.
func (c *Cache[K, V]) Cancel(key K) (value V, cancelled bool) {
	var w change[K, V]
	w.begin(c, key, c.hash(key))
	defer w.end()
	if c.closed.Load() {
		return value, false
	}
	if w.old == nil || !w.shard.isAsking(w.old) {
		w.remove(w.old != nil)
		return w.old.valueOrZero(), w.old != nil
	}
	w.overtakeLoads(nil)
	c.budget.Release(w.takeOut(w.shard, departure[K, V]{item: w.old, reason: Expired}))
	return value, false
}

// ExpireOne takes out the overdue item with the earliest deadline, with a final timeout.
// It reports false if there is none. It is for a caller
// that shares out the room itself, and cannot wait for the loop.
func (c *Cache[K, V]) ExpireOne() bool {
	var w change[K, V]
	var none K
	w.begin(c, none, 0)
	defer w.end()
	w.cross()
	if c.budget == nil { // only a limit keeps overdueFrom up to date
		for id := range c.shards {
			c.resetOverdueFrom(w.hold(id))
		}
	}
	s, it := w.firstOverdue()
	if it == nil || c.closed.Load() {
		return false
	}
	c.budget.Release(w.takeOut(s, departureOf(it, Expired)))
	return true
}

// Pop is a Get that removes what it finds: Remove, counted as a hit or a miss.
func (c *Cache[K, V]) Pop(key K) (V, bool) {
	value, ok := c.Remove(key)
	c.reads.Count(ok)
	return value, ok
}

// RemoveFunc removes the live items for which fn returns true, and returns how
// many. It visits them as All does, and spares an item that gets another value
// after fn has seen it.
//
// fn cannot judge a value that is still being loaded, so no running load is stored.
func (c *Cache[K, V]) RemoveFunc(fn func(K, V) bool) int {
	for _, s := range c.shards {
		s.mu.Lock()
		s.discardLoads()
		s.mu.Unlock()
	}
	removed := 0
	for it := range c.liveItems {
		if !fn(it.copyOfKey(), it.value) {
			continue
		}
		if done, _ := c.commit(it.key(), it, nil, Delete); done {
			removed++
		}
	}
	return removed
}
