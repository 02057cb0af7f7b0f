package cacher

import "math"

// stamp orders deadlines: by time, then by when they were set.
type stamp struct {
	at  instant
	seq uint64
}

func (s stamp) before(o stamp) bool { return s.at < o.at || s.at == o.at && s.seq < o.seq }

// through returns the last stamp of an instant.
func through(at instant) stamp { return stamp{at, math.MaxUint64} }

type slot[K comparable, V any] struct {
	stamp
	item *item[K, V]
}

// slots is a double-ended array, from position first to first+len. It comes in
// chunks, so that neither growing nor shrinking copies it all. Positions may
// wrap around.
type slots[K comparable, V any] struct {
	chunks     [][]slot[K, V]
	first, len uint32
}

const chunkSize = 4096

func (a *slots[K, V]) at(pos uint32) *slot[K, V] {
	return &a.chunks[(pos-a.first+a.first%chunkSize)/chunkSize][pos%chunkSize]
}

// find returns the item's slot, or nil if it is not here.
func (a *slots[K, V]) find(it *item[K, V]) *slot[K, V] {
	if it.Pos-a.first < a.len {
		if s := a.at(it.Pos); s.item == it {
			return s
		}
	}
	return nil
}

func (a *slots[K, V]) put(pos uint32, s slot[K, V]) {
	*a.at(pos) = s
	s.item.Pos = pos
}

func (a *slots[K, V]) back() *slot[K, V] { return a.at(a.first + a.len - 1) }

func (a *slots[K, V]) pushBack(s slot[K, V]) {
	end := a.first%chunkSize + a.len
	n := int(end / chunkSize)
	if n == len(a.chunks) { // the first chunk grows as needed, for small caches
		a.chunks = append(a.chunks, make([]slot[K, V], 0, min(n, 1)*chunkSize))
	}
	a.chunks[n] = append(a.chunks[n][:end%chunkSize], s)
	s.item.Pos = a.first + a.len
	a.len++
}

func (a *slots[K, V]) popBack() slot[K, V] {
	s := *a.back()
	*a.back() = slot[K, V]{}
	a.len--
	if keep := int((a.first%chunkSize+a.len)/chunkSize) + 2; keep < len(a.chunks) { // one spare, against thrashing
		a.chunks[keep] = nil
		a.chunks = a.chunks[:keep]
	}
	if a.len == 0 {
		a.first = 0
	}
	return s
}

func (a *slots[K, V]) popFront() slot[K, V] {
	if a.len == 1 {
		return a.popBack()
	}
	s := *a.at(a.first)
	*a.at(a.first) = slot[K, V]{}
	a.len--
	if a.first++; a.first%chunkSize == 0 {
		a.chunks[0] = nil
		a.chunks = a.chunks[1:]
	}
	return s
}
