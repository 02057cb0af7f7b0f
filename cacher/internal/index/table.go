// Package index is a hash table that points straight at the caller's items, for readers without
// a lock. A general concurrent map would spend a second allocation on each item.
package index

import (
	"iter"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync/atomic"
)

// Parts is the number of parts of a table.
const Parts = 256

// Part returns the part that a hash belongs to. The table ignores the three lowest bits.
func Part(hash uint32) int { return int(hash >> 3 % Parts) }

// Table is a set of items by key. Find and All are safe at any time. Each part
// allows one writer at a time, and resizes on its own, so that no write rehashes
// more than a small share of the items.
type Table[T any] struct {
	parts  [Parts]atomic.Pointer[[]bucket[T]]
	lens   *[Parts]int32 // apart from what readers need
	frozen *[Parts]bool  // the part's buckets belong to a Freeze too, so a writer must copy them first
	hash   func(*T) uint32
}

// bucket fills one cache line. An item that finds its bucket full goes to the
// next, and stays there until a resize.
type bucket[T any] struct {
	// tags has a byte per slot: 0 if it is free, otherwise 7 bits of the hash
	// under a set top bit. The last byte counts the items that passed this
	// bucket by; it sticks at 255.
	tags  atomic.Uint64
	slots [bucketSize]atomic.Pointer[T]
}

const (
	bucketSize = 7

	// Items per bucket: a part is resized outside the bounds, to the target.
	minLoad, targetLoad, maxLoad = 1, 3.75, 5.6

	lowBits  = 0x0001010101010101
	highBits = 0x0080808080808080
	passedBy = 1 << 56
	stuck    = 255 * passedBy
)

// New returns an empty table. Its methods must be given the hashes that hash returns.
func New[T any](hash func(*T) uint32) *Table[T] {
	return &Table[T]{lens: new([Parts]int32), frozen: new([Parts]bool), hash: hash}
}

func tagOf(hash uint32) uint64 { return uint64(hash)>>11&0x7f | 0x80 }

// home maps the hash onto n buckets, in another order for each n. Otherwise the items that a walk
// has yet to remove would be neighbours still after a resize, and crowd a few buckets.
func home(hash uint32, n int) int {
	return int(uint64(hash*(uint32(uint64(n)*0x9e3779b97f4a7c15>>32)|1)) * uint64(n) >> 32)
}

func following(i, n int) int {
	if i+1 == n {
		return 0
	}
	return i + 1
}

// matches sets the top bit of each byte of tags that equals tag, and rarely of
// one that does not.
func matches(tags, tag uint64) uint64 {
	diff := tags ^ tag*lowBits
	return (diff - lowBits) &^ diff & highBits
}

func firstMatch(m uint64) int { return bits.TrailingZeros64(m) / 8 }

func (t *Table[T]) buckets(part int) []bucket[T] {
	if p := t.parts[part].Load(); p != nil {
		return *p
	}
	return nil
}

// Find returns the item with that hash that is the one wanted, or nil.
func (t *Table[T]) Find(hash uint32, wanted func(*T) bool) *T {
	buckets := t.buckets(Part(hash))
	i := home(hash, len(buckets))
	for range buckets {
		b := &buckets[i]
		tags := b.tags.Load()
		for m := matches(tags, tagOf(hash)); m != 0; m &= m - 1 {
			if n := b.slots[firstMatch(m)].Load(); n != nil && wanted(n) {
				return n
			}
		}
		if tags < passedBy {
			break
		}
		i = following(i, len(buckets))
	}
	return nil
}

// locate returns the bucket and slot of an item that buckets hold.
func locate[T any](buckets []bucket[T], n *T, hash uint32) (int, int) {
	i := home(hash, len(buckets))
	for range buckets {
		for m := matches(buckets[i].tags.Load(), tagOf(hash)); m != 0; m &= m - 1 {
			if j := firstMatch(m); buckets[i].slots[j].Load() == n {
				return i, j
			}
		}
		i = following(i, len(buckets))
	}
	panic("index: the item is not in the table")
}

// Insert adds an item whose key is not held.
func (t *Table[T]) Insert(n *T, hash uint32) {
	part := Part(hash)
	t.lens[part]++
	if float64(t.lens[part]) > maxLoad*float64(len(t.buckets(part))) {
		t.resize(part, 0)
	}
	occupy(t.own(part), n, hash)
}

func occupy[T any](buckets []bucket[T], n *T, hash uint32) {
	for i := home(hash, len(buckets)); ; i = following(i, len(buckets)) {
		b := &buckets[i]
		tags := b.tags.Load()
		if free := ^tags & highBits; free != 0 {
			j := firstMatch(free)
			b.slots[j].Store(n)
			b.tags.Store(tags | tagOf(hash)<<(8*j))
			return
		}
		if tags < stuck {
			b.tags.Store(tags + passedBy)
		}
	}
}

// Replace puts n in the place of old, which the table holds under the same key.
func (t *Table[T]) Replace(old, n *T, hash uint32) {
	buckets := t.own(Part(hash))
	i, j := locate(buckets, old, hash)
	buckets[i].slots[j].Store(n)
}

// Remove takes out an item that the table holds.
func (t *Table[T]) Remove(n *T, hash uint32) {
	part, buckets := Part(hash), t.own(Part(hash))
	at, j := locate(buckets, n, hash)
	buckets[at].slots[j].Store(nil)
	buckets[at].tags.Store(buckets[at].tags.Load() &^ (0xff << (8 * j)))
	for i := home(hash, len(buckets)); i != at; i = following(i, len(buckets)) {
		if tags := buckets[i].tags.Load(); tags < stuck {
			buckets[i].tags.Store(tags - passedBy)
		}
	}
	t.lens[part]--
	if len(buckets) > 1 && int(t.lens[part]) < minLoad*len(buckets) {
		t.resize(part, 0)
	}
}

// resize makes room for that many more items. It leaves the old buckets as they are, for the readers still in them.
func (t *Table[T]) resize(part, more int) {
	buckets := make([]bucket[T], int(float64(int(t.lens[part])+more)/targetLoad)+1)
	t.InPart(part, 0, func(n *T) bool { occupy(buckets, n, t.hash(n)); return true })
	t.parts[part].Store(&buckets)
	t.frozen[part] = false
}

// Grow makes room for that many more items. Like Freeze, it counts as a writer of every part.
func (t *Table[T]) Grow(n int) {
	for part := 0; part < Parts && n >= Parts; part++ {
		t.resize(part, n/Parts)
	}
}

// Freeze returns the items of this moment, whatever is written later. It copies nothing: each part's next writer does.
func (t *Table[T]) Freeze() iter.Seq[*T] {
	still := &Table[T]{}
	for part := range t.parts {
		still.parts[part].Store(t.parts[part].Load())
		t.frozen[part] = true
	}
	return still.All
}

// own returns a part's buckets for a writer.
func (t *Table[T]) own(part int) []bucket[T] {
	if t.frozen[part] {
		buckets := slices.Clone(t.buckets(part))
		t.parts[part].Store(&buckets)
		t.frozen[part] = false
	}
	return t.buckets(part)
}

// InPart yields the items of one part, from a place that start picks, and reports whether it got through. Beside
// writers it still yields once each item that stays put, but may yield some that have left.
func (t *Table[T]) InPart(part int, start uint64, yield func(*T) bool) bool {
	buckets := t.buckets(part)
	i := home(uint32(start>>32), len(buckets))
	for range buckets {
		for j := range uint32(bucketSize) {
			if n := buckets[i].slots[(uint32(uint16(start))+j)%bucketSize].Load(); n != nil && !yield(n) {
				return false
			}
		}
		i = following(i, len(buckets))
	}
	return true
}

// All yields the items as InPart does, starting anywhere.
func (t *Table[T]) All(yield func(*T) bool) {
	part, stride, start := rand.Uint64(), rand.Uint64()|1, rand.Uint64()
	for range Parts {
		if part += stride; !t.InPart(int(part%Parts), start, yield) {
			return
		}
	}
}
