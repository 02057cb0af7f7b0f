// Package index is a hash table of nodes that are embedded in the caller's items,
// for readers without a lock. A general concurrent map would spend a second
// allocation on each item.
package index

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
)

// Node is embedded in an item. Its key must not change while a table holds it.
type Node[K comparable] struct{ Key K }

// Parts is the number of parts of a table.
const Parts = 256

// Part returns the part that a hash belongs to. The table ignores the three lowest bits.
func Part(hash uint32) int { return int(hash >> 3 % Parts) }

// Table is a set of nodes by key. Find and All are safe at any time. Each part
// allows one writer at a time, and resizes on its own, so that no write rehashes
// more than a small share of the nodes.
type Table[K comparable] struct {
	parts [Parts]atomic.Pointer[[]bucket[K]]
	lens  *[Parts]int32 // apart from what readers need
	hash  func(*Node[K]) uint32
}

// bucket fills one cache line. A node that finds its bucket full goes to the
// next, and stays there until a resize.
type bucket[K comparable] struct {
	// tags has a byte per slot: 0 if it is free, otherwise 7 bits of the hash
	// under a set top bit. The last byte counts the nodes that passed this
	// bucket by; it sticks at 255.
	tags  atomic.Uint64
	slots [bucketSize]atomic.Pointer[Node[K]]
}

const (
	bucketSize = 7

	// Nodes per bucket: a part is resized outside the bounds, to the target.
	minLoad, targetLoad, maxLoad = 1, 3.75, 5.6

	lowBits  = 0x0001010101010101
	highBits = 0x0080808080808080
	passedBy = 1 << 56
	stuck    = 255 * passedBy
)

// New returns an empty table. Its methods must be given the hashes that hash returns.
func New[K comparable](hash func(*Node[K]) uint32) *Table[K] {
	return &Table[K]{lens: new([Parts]int32), hash: hash}
}

func tagOf(hash uint32) uint64 { return uint64(hash)>>11&0x7f | 0x80 }

// home maps the hash onto n buckets, in another order for each n. Otherwise the nodes that a walk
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

func (t *Table[K]) buckets(part int) []bucket[K] {
	if p := t.parts[part].Load(); p != nil {
		return *p
	}
	return nil
}

// Find returns the key's node, or nil.
func (t *Table[K]) Find(key K, hash uint32) *Node[K] {
	buckets := t.buckets(Part(hash))
	i := home(hash, len(buckets))
	for range buckets {
		b := &buckets[i]
		tags := b.tags.Load()
		for m := matches(tags, tagOf(hash)); m != 0; m &= m - 1 {
			if n := b.slots[firstMatch(m)].Load(); n != nil && n.Key == key {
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

// locate returns the bucket and slot of a node that buckets hold.
func locate[K comparable](buckets []bucket[K], n *Node[K], hash uint32) (int, int) {
	i := home(hash, len(buckets))
	for range buckets {
		for m := matches(buckets[i].tags.Load(), tagOf(hash)); m != 0; m &= m - 1 {
			if j := firstMatch(m); buckets[i].slots[j].Load() == n {
				return i, j
			}
		}
		i = following(i, len(buckets))
	}
	panic("index: the node is not in the table")
}

// Insert adds a node whose key is not held.
func (t *Table[K]) Insert(n *Node[K], hash uint32) {
	part := Part(hash)
	t.lens[part]++
	if float64(t.lens[part]) > maxLoad*float64(len(t.buckets(part))) {
		t.resize(part)
	}
	occupy(t.buckets(part), n, hash)
}

func occupy[K comparable](buckets []bucket[K], n *Node[K], hash uint32) {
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
func (t *Table[K]) Replace(old, n *Node[K], hash uint32) {
	buckets := t.buckets(Part(hash))
	i, j := locate(buckets, old, hash)
	buckets[i].slots[j].Store(n)
}

// Remove takes out a node that the table holds.
func (t *Table[K]) Remove(n *Node[K], hash uint32) {
	part, buckets := Part(hash), t.buckets(Part(hash))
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
		t.resize(part)
	}
}

// resize leaves the old buckets as they are, for the readers still in them.
func (t *Table[K]) resize(part int) {
	old := t.buckets(part)
	buckets := make([]bucket[K], int(float64(t.lens[part])/targetLoad)+1)
	for i := range old {
		for j := range bucketSize {
			if n := old[i].slots[j].Load(); n != nil {
				occupy(buckets, n, t.hash(n))
			}
		}
	}
	t.parts[part].Store(&buckets)
}

// InPart yields the nodes of one part, as All does.
func (t *Table[K]) InPart(part int, yield func(*Node[K]) bool) {
	buckets := t.buckets(part)
	for i := range buckets {
		for j := range bucketSize {
			if n := buckets[i].slots[j].Load(); n != nil && !yield(n) {
				return
			}
		}
	}
}

// All yields the nodes, starting anywhere. Beside writers it still yields
// once each node that stays put, but may yield some that have left.
func (t *Table[K]) All(yield func(*Node[K]) bool) {
	part, stride, offset := rand.Uint64(), rand.Uint64()|1, rand.Uint64()
	for range Parts {
		part += stride
		buckets := t.buckets(int(part % Parts))
		i := home(uint32(offset>>32), len(buckets))
		for range buckets {
			for j := range uint32(bucketSize) {
				n := buckets[i].slots[(uint32(uint16(offset))+j)%bucketSize].Load()
				if n != nil && !yield(n) {
					return
				}
			}
			i = following(i, len(buckets))
		}
	}
}
