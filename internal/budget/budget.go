// Package budget counts items and their cost against exact limits, for writers
// that share no other lock.
package budget

import (
	"cmp"
	"math"
	"sync"
	"sync/atomic"
)

// Size is an amount of both kinds, or a change in it.
type Size struct{ Items, Cost int64 }

// Plus returns the sum.
func (s Size) Plus(o Size) Size { return Size{s.Items + o.Items, s.Cost + o.Cost} }

// Minus returns the difference.
func (s Size) Minus(o Size) Size { return Size{s.Items - o.Items, s.Cost - o.Cost} }

// Within reports whether neither amount is greater than in o.
func (s Size) Within(o Size) bool { return s.Items <= o.Items && s.Cost <= o.Cost }

// Budget is safe for concurrent use. A nil Budget has no limit, and counts nothing.
type Budget struct {
	items, cost atomic.Int64
	mu          sync.Mutex // held to raise items or cost, so that both rise or neither
	limit       Size
	_           [24]byte // a cache line to itself
}

// New returns an unused budget. A limit of 0 is none.
func New(limit Size) *Budget {
	if limit == (Size{}) {
		return nil
	}
	return &Budget{limit: Size{cmp.Or(limit.Items, math.MaxInt64), cmp.Or(limit.Cost, math.MaxInt64)}}
}

// Used returns what has been taken.
func (b *Budget) Used() Size { return Size{b.items.Load(), b.cost.Load()} }

// Free returns what is left.
func (b *Budget) Free() Size { return b.limit.Minus(b.Used()) }

// Take applies a change, unless that would pass a limit.
func (b *Budget) Take(change Size) bool {
	return b == nil || change == Size{} || change.Within(b.Free()) && b.take(change)
}

func (b *Budget) take(change Size) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !change.Within(b.Free()) {
		return false
	}
	b.add(change)
	return true
}

// Release gives back what was taken.
func (b *Budget) Release(s Size) {
	if b != nil {
		b.add(Size{}.Minus(s))
	}
}

// Reset makes s, which must be within the limits, all that has been taken. No
// other call may change the budget meanwhile.
func (b *Budget) Reset(s Size) {
	if b != nil {
		b.add(s.Minus(b.Used()))
	}
}

func (b *Budget) add(change Size) {
	if change.Items != 0 {
		b.items.Add(change.Items)
	}
	if change.Cost != 0 {
		b.cost.Add(change.Cost)
	}
}
