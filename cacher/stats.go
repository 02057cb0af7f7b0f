package cacher

import (
	"sync/atomic"
	"unsafe"
)

// Stats is what a cache holds, and what it has done since it was made.
type Stats struct {
	Len      int   // live items
	Expiring int   // live items that have a deadline
	Cost     int64 // what counts against MaxCost, overdue items included

	Hits       uint64 // of Get, Pop and GetOrLoad
	Misses     uint64
	Timeouts   uint64 // an item that is kept counts again on each tick
	Kickouts   uint64
	Rejections uint64 // writes refused with ErrFull
}

// Stats returns the current figures.
func (c *Cache[K, V]) Stats() Stats {
	c.lockAndSeal()
	t := &c.held.timeline
	_, askedAgain := t.asked(true)
	s := Stats{
		Len:        c.held.len - t.overdue(),
		Expiring:   int(t.future.len+t.kept.len+t.again.len) + askedAgain,
		Cost:       c.held.cost,
		Timeouts:   c.counts.timeouts,
		Kickouts:   c.counts.kickouts,
		Rejections: c.counts.rejections,
	}
	c.unlock()
	for i := range c.reads {
		s.Hits += c.reads[i].hits.Load()
		s.Misses += c.reads[i].misses.Load()
	}
	return s
}

type writeCounters struct{ timeouts, kickouts, rejections uint64 }

const stripeBits = 7

// readCounters spreads goroutines over cache lines: one counter shared between
// cores would cost more than the lookup that it counts.
type readCounters [1 << stripeBits]struct {
	hits, misses atomic.Uint64
	_            [cacheLine - 16]byte
}

func (r *readCounters) count(hit bool) {
	stripe := &r[goroutineHash(stripeBits)]
	if hit {
		stripe.hits.Add(1)
	} else {
		stripe.misses.Add(1)
	}
}

// goroutineHash returns a number of that many bits that tends to differ between
// goroutines: each has its own stack, so a local's address tells them apart.
func goroutineHash(bits int) uint64 {
	var local byte
	return uint64(uintptr(unsafe.Pointer(&local))>>11) * 0x9e3779b97f4a7c15 >> (64 - bits)
}
