package cacher

import "sync"

// stripe is the log of what one goroutine, as a rule, did in a burst.
type stripe[K comparable, V any] struct {
	mu    sync.Mutex
	log   []swap[K, V] // guarded by mu
	spare []swap[K, V] // guarded by Cache.mu
	_     [2*cacheLine - 56]byte
}

// lock spins for some microseconds before it sleeps. That is far longer than a
// stripe is held, and far shorter than it takes to wake a thread.
func (s *stripe[K, V]) lock() {
	for range 10_000 {
		if s.mu.TryLock() {
			return
		}
	}
	s.mu.Lock()
}

type swap[K comparable, V any] struct {
	order    uint64
	old, new *item[K, V] // new is nil for a write in place
	refileAt instant     // for a write in place whose filing must not wait; otherwise 0
}

// onlyRead is the refileAt of a swap that swaps nothing: a read under LRU.
const onlyRead instant = -1

// orderAt returns the order of a swap that is made now.
func (c *Cache[K, V]) orderAt(now instant) uint64 {
	if c.burst.fineClock {
		return uint64(now)
	}
	return c.seq.Add(1)
}

// applyFullBatch applies the logs if one has just filled a batch, unless another
// goroutine has the lock.
func (c *Cache[K, V]) applyFullBatch(logged int) {
	if logged%batchSize == 0 && c.mu.TryLock() {
		c.burst.applied.Store(int64(c.now()))
		c.applyLogs()
		c.mu.Unlock()
	}
}

// applyLogs needs Cache.mu. The burst may go on meanwhile.
func (c *Cache[K, V]) applyLogs() {
	// Take all logs at one moment, so that no swap comes without those before it.
	stripes := c.burst.stripes
	logs := make([][]swap[K, V], 0, len(stripes))
	for i := range stripes {
		stripes[i].lock()
	}
	var count uint64
	for i := range stripes {
		s := &stripes[i]
		if len(s.log) > 0 {
			count += uint64(len(s.log))
			logs = append(logs, s.log)
			s.log, s.spare = s.spare[:0], s.log
		}
		s.mu.Unlock()
	}
	for seq := c.seq.Add(count) - count + 1; len(logs) > 0; seq++ {
		first := 0
		for i := range logs {
			if logs[i][0].order < logs[first][0].order {
				first = i
			}
		}
		next := &logs[first][0]
		c.applySwap(next, seq)
		*next = swap[K, V]{}
		if logs[first] = logs[first][1:]; len(logs[first]) == 0 {
			logs[first] = logs[len(logs)-1]
			logs = logs[:len(logs)-1]
		}
	}
}

func (c *Cache[K, V]) applySwap(s *swap[K, V], seq uint64) {
	if s.refileAt == onlyRead {
		c.held.policy.Use(&s.old.Node)
		return
	}
	if s.new != nil {
		s.new.seq = seq
		c.succeed(s.old, s.new)
		return
	}
	s.old.seq = seq
	c.held.policy.Rewrite(&s.old.Node)
	if s.refileAt != 0 {
		c.held.timeline.unfile(s.old)
		c.held.timeline.file(s.old, stamp{s.refileAt, seq})
	}
}
