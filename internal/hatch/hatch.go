// Package hatch lets the memory store into parts of a cacher.Cache that are no public API. The store
// times items out itself, when it has a worker and disk space for them.
package hatch

// Inside is a cache whose entries have the type E.
type Inside[E any] interface {
	// TakeOverTicks makes the loop leave overdue items where they are, and call fn at each tick at which
	// more may have fallen due. Calls may overlap. It must come before the first write.
	TakeOverTicks(fn func())
	// FirstOverdue returns the entry that ExpireOne would take. It is for a cache that has a limit and whose
	// ticks have been taken over. Calls must not overlap with each other, or with writes.
	FirstOverdue() (E, bool)
}

// Hatch is for the cache to embed. It gives it no exported field or method.
type Hatch[E any] struct{ inside Inside[E] }

// To returns a hatch to that inside.
func To[E any](inside Inside[E]) Hatch[E] { return Hatch[E]{inside} }

func (h Hatch[E]) open() Inside[E] { return h.inside }

// Open returns the inside of a cache.
func Open[E any](cache interface{ open() Inside[E] }) Inside[E] { return cache.open() }
