package cacher

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
)

// table is a hash set of items for one writer at a time and any number of
// readers without a lock. It points straight at the items, which hold the keys;
// a general concurrent map would spend a second allocation on each.
//
// It is split into parts that resize on their own, so no write rehashes more
// than a small share of the items.
type table[K comparable, V any] struct {
	parts [partCount]atomic.Pointer[[]bucket[K, V]]
	hash  func(K) uint64
	lens  [partCount]int // the writer's
}

// bucket fills one cache line. An item that finds its bucket full goes to the
// next, and stays there until a resize.
type bucket[K comparable, V any] struct {
	// tags has a byte per slot: 0 if it is free, otherwise 7 bits of the hash
	// under a set top bit. The last byte counts the items that passed this
	// bucket by; it sticks at 255.
	tags  atomic.Uint64
	slots [bucketSize]atomic.Pointer[item[K, V]]
}

const (
	partCount  = 256
	bucketSize = 7

	// Items per bucket: a part is resized outside the bounds, to the target.
	minLoad, targetLoad, maxLoad = 1, 3.75, 5.6

	lowBits  = 0x0001010101010101
	highBits = 0x0080808080808080
	passedBy = 1 << 56
	stuck    = 255 * passedBy
)

func newTable[K comparable, V any](hash func(K) uint64) *table[K, V] {
	return &table[K, V]{hash: hash}
}

func tagOf(hash uint64) uint64 { return hash>>8&0x7f | 0x80 }

// home maps the top of the hash onto n buckets.
func home(hash uint64, n int) int { return int(hash >> 32 * uint64(n) >> 32) }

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

func (t *table[K, V]) buckets(part uint64) []bucket[K, V] {
	if p := t.parts[part%partCount].Load(); p != nil {
		return *p
	}
	return nil
}

func (t *table[K, V]) find(key K, hash uint64) *item[K, V] {
	buckets := t.buckets(hash)
	i := home(hash, len(buckets))
	for range buckets {
		b := &buckets[i]
		tags := b.tags.Load()
		for m := matches(tags, tagOf(hash)); m != 0; m &= m - 1 {
			if it := b.slots[firstMatch(m)].Load(); it != nil && it.key == key {
				return it
			}
		}
		if tags < passedBy {
			break
		}
		i = following(i, len(buckets))
	}
	return nil
}

// locate returns the item's bucket and slot, or -1 for both.
func locate[K comparable, V any](buckets []bucket[K, V], it *item[K, V], hash uint64) (int, int) {
	i := home(hash, len(buckets))
	for range buckets {
		tags := buckets[i].tags.Load()
		for m := matches(tags, tagOf(hash)); m != 0; m &= m - 1 {
			if j := firstMatch(m); buckets[i].slots[j].Load() == it {
				return i, j
			}
		}
		if tags < passedBy {
			break
		}
		i = following(i, len(buckets))
	}
	return -1, -1
}

func (t *table[K, V]) insert(it *item[K, V], hash uint64) {
	part := hash % partCount
	t.lens[part]++
	if float64(t.lens[part]) > maxLoad*float64(len(t.buckets(part))) {
		t.resize(part)
	}
	occupy(t.buckets(part), it, hash)
}

func occupy[K comparable, V any](buckets []bucket[K, V], it *item[K, V], hash uint64) {
	for i := home(hash, len(buckets)); ; i = following(i, len(buckets)) {
		b := &buckets[i]
		tags := b.tags.Load()
		if free := ^tags & highBits; free != 0 {
			j := firstMatch(free)
			b.slots[j].Store(it)
			b.tags.Store(tags | tagOf(hash)<<(8*j))
			return
		}
		if tags < stuck {
			b.tags.Store(tags + passedBy)
		}
	}
}

// replace reports whether the table held old. Calls of it may run at once, but
// not beside insert or remove.
func (t *table[K, V]) replace(old, it *item[K, V], hash uint64) bool {
	buckets := t.buckets(hash)
	i, j := locate(buckets, old, hash)
	return i >= 0 && buckets[i].slots[j].CompareAndSwap(old, it)
}

func (t *table[K, V]) remove(it *item[K, V], hash uint64) {
	part, buckets := hash%partCount, t.buckets(hash)
	at, j := locate(buckets, it, hash)
	buckets[at].slots[j].Store(nil)
	buckets[at].tags.Store(buckets[at].tags.Load() &^ (0xff << (8 * j)))
	for i := home(hash, len(buckets)); i != at; i = following(i, len(buckets)) {
		if tags := buckets[i].tags.Load(); tags < stuck {
			buckets[i].tags.Store(tags - passedBy)
		}
	}
	t.lens[part]--
	if len(buckets) > 1 && t.lens[part] < minLoad*len(buckets) {
		t.resize(part)
	}
}

// resize leaves the old buckets as they are, for the readers still in them.
func (t *table[K, V]) resize(part uint64) {
	old := t.buckets(part)
	buckets := make([]bucket[K, V], int(float64(t.lens[part])/targetLoad)+1)
	for i := range old {
		for j := range bucketSize {
			if it := old[i].slots[j].Load(); it != nil {
				occupy(buckets, it, t.hash(it.key))
			}
		}
	}
	t.parts[part].Store(&buckets)
}

// all yields the items, starting anywhere. Without the lock it still yields
// once each item that stays put, but may yield some that have left.
func (t *table[K, V]) all(yield func(*item[K, V]) bool) {
	part, stride, offset := rand.Uint64(), rand.Uint64()|1, rand.Uint64()
	for range partCount {
		part += stride
		buckets := t.buckets(part)
		i := home(offset, len(buckets))
		for range buckets {
			for j := range uint32(bucketSize) {
				it := buckets[i].slots[(uint32(uint16(offset))+j)%bucketSize].Load()
				if it != nil && !yield(it) {
					return
				}
			}
			i = following(i, len(buckets))
		}
	}
}
