// Package striped counts events without making cores share a cache line, which
// would cost more than the lookups that are counted.
package striped

import (
	"sync/atomic"
	"unsafe"
)

const stripeBits = 6

// Outcomes counts hits and misses. It is safe for concurrent use.
type Outcomes [1 << stripeBits]struct {
	hits, misses atomic.Uint64
	_            [48]byte
}

// Count adds one.
func (o *Outcomes) Count(hit bool) {
	// Each goroutine has its own stack, so a local's address tends to tell them apart.
	var local byte
	stripe := &o[uint64(uintptr(unsafe.Pointer(&local))>>11)*0x9e3779b97f4a7c15>>(64-stripeBits)]
	if hit {
		stripe.hits.Add(1)
	} else {
		stripe.misses.Add(1)
	}
}

// Sum returns the totals.
func (o *Outcomes) Sum() (hits, misses uint64) {
	for i := range o {
		hits += o[i].hits.Load()
		misses += o[i].misses.Load()
	}
	return hits, misses
}
