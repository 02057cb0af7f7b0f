// Package hatch lets the memory store into parts of a cacher.Cache that are no public API. The store
// times items out itself, when it has a worker and disk space for them.
package hatch

import (
	"iter"
	"time"
)

// Inside is a cache whose keys and entries have the types K and E.
type Inside[K, E any] interface {
	// TakeOverTicks makes the loop leave overdue items where they are, and call fn at each tick at which
	// more may have fallen due. Calls may overlap. It must come before the first write.
	TakeOverTicks(fn func())
	// FirstOverdue returns the entry that ExpireOne would take. It is for a cache that has a limit and whose
	// ticks have been taken over. Calls must not overlap with each other, or with writes.
	FirstOverdue() (E, bool)
	// Scan is the cache's own, but leaves out no overdue item. ShareOf returns the cursor at which it gives a key.
	Scan(cursor uint64) (entries []E, next uint64)
	ShareOf(key K) uint64
	// Peek is the cache's own, but also finds an overdue item. Neither it nor Scan may overlap with a write.
	Peek(key K) (E, bool)
	// All yields each entry, overdue or not, with its place in the order of writes. It takes no lock. Beside
	// writers it still yields once each entry that stays, but may yield some that have left.
	All(yield func(int64, E) bool)
	// Move gives the key's item another deadline, overdue or not, and changes nothing else.
	Move(key K, deadline time.Time)
	// Fill adds entries to a cache that nobody else uses yet, and that has room for them. About count are expected. Each
	// replaces any before it of the same key. The sequence, and OnRemove, may call only Peek.
	Fill(count int, entries iter.Seq[E])
}

// Hatch is for the cache to embed. It gives it no exported field or method.
type Hatch[K, E any] struct{ inside Inside[K, E] }

// To returns a hatch to that inside.
func To[K, E any](inside Inside[K, E]) Hatch[K, E] { return Hatch[K, E]{inside} }

func (h Hatch[K, E]) open() Inside[K, E] { return h.inside }

// Open returns the inside of a cache.
func Open[K, E any](cache interface{ open() Inside[K, E] }) Inside[K, E] { return cache.open() }
