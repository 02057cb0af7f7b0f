package cacher

import (
	"slices"
	"time"
)

// Timeout is what a timeout callback is told. Its methods make the verdict.
type Timeout[K comparable, V any] struct {
	Key      K
	Value    V
	Deadline time.Time
	// Final means that the verdict will be ignored: a write has displaced the item
	// already, or it has reached [Options.MaxAge].
	Final bool
}

// Verdict is a timeout callback's answer. The zero Verdict lets the item expire.
//
// When an item has two callbacks, its own Renew or Refresh wins, then the
// global one's. Otherwise it is kept if either says Keep. A verdict is dropped
// if the key is written, removed or displaced while the callbacks run.
type Verdict struct {
	kind verdictKind
	ttl  time.Duration
	with typedPart
}

type verdictKind uint8

const (
	expire verdictKind = iota
	keep
	renew
	refresh
)

// typedPart hides the type parameters of a renewal, which Verdict lacks.
type typedPart interface{ isRenewal() }

type renewal[K comparable, V any] struct {
	value V
	hooks []Hook[K, V]
}

func (*renewal[K, V]) isRenewal() {}

// Expire lets the item go.
func (Timeout[K, V]) Expire() Verdict { return Verdict{} }

// Keep makes the item live again, and asks again on every tick until a verdict
// or a write says otherwise. Its Deadline stays in the past.
func (Timeout[K, V]) Keep() Verdict { return Verdict{kind: keep} }

// Renew gives the item a new TTL, counted from the verdict, and replaces the
// hooks that it is given. DefaultTTL is the item's own TTL.
//
// Reads miss the item between its deadline and its renewal, unless
// [Options.ServeStale] is set.
func (Timeout[K, V]) Renew(ttl time.Duration, hooks ...Hook[K, V]) Verdict {
	v := Verdict{kind: renew, ttl: ttl}
	if len(hooks) > 0 {
		v.with = &renewal[K, V]{hooks: slices.Clone(hooks)}
	}
	return v
}

// Refresh is Renew with a new value, for which DefaultTTL asks [Options.TTLFunc] if
// there is one. The item keeps its hooks, and the old value leaves as Replaced.
// If a cost limit leaves no room for the new value, it is
// not stored and the item expires.
func (Timeout[K, V]) Refresh(value V, ttl time.Duration) Verdict {
	return Verdict{kind: refresh, ttl: ttl, with: &renewal[K, V]{value: value}}
}
