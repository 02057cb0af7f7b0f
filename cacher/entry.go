package cacher

import (
	"fmt"
	"time"
)

// Entry is a copy of an item.
type Entry[K comparable, V any] struct {
	Key      K
	Value    V
	Deadline time.Time // zero if there is none
}

// Reason says why a value left the cache.
type Reason int

const (
	// Expired means that it timed out, or was overdue when a write displaced it.
	Expired Reason = iota + 1
	// KickedOut means that the strategy chose it to make room.
	KickedOut
	// Removed means that a call such as Remove, Pop or RemoveAll took it out.
	Removed
	// Replaced means that a write or a Refresh gave its key another value.
	Replaced
)

// String returns the name of the constant.
func (r Reason) String() string {
	if r < Expired || r > Replaced {
		return fmt.Sprintf("Reason(%d)", int(r))
	}
	return [...]string{"Expired", "KickedOut", "Removed", "Replaced"}[r-Expired]
}
