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

// lane is a 4-ary min-heap of items, each of which knows its position. The
// slots come in chunks, so that neither growing nor shrinking copies them all.
type lane[K comparable, V any] struct {
	chunks [][]slot[K, V]
	len    uint32
}

const (
	arity     = 4
	chunkSize = 4096
)

func (l *lane[K, V]) at(i uint32) *slot[K, V] { return &l.chunks[i/chunkSize][i%chunkSize] }

// top returns the earliest slot, or one at never if there is none.
func (l *lane[K, V]) top() slot[K, V] {
	if l.len == 0 {
		return slot[K, V]{stamp: through(never)}
	}
	return l.chunks[0][0]
}

func (l *lane[K, V]) holds(it *item[K, V]) bool { return it.Pos < l.len && l.at(it.Pos).item == it }

func (l *lane[K, V]) push(s slot[K, V]) {
	n := int(l.len / chunkSize)
	if n == len(l.chunks) {
		l.chunks = append(l.chunks, make([]slot[K, V], 0, min(n, 1)*chunkSize))
	}
	l.chunks[n] = append(l.chunks[n], s)
	l.len++
	l.settle(l.len-1, s)
}

// remove takes out an item that the lane holds.
func (l *lane[K, V]) remove(it *item[K, V]) slot[K, V] {
	removed := *l.at(it.Pos)
	l.len--
	last := *l.at(l.len)
	*l.at(l.len) = slot[K, V]{}
	n := int(l.len / chunkSize)
	l.chunks[n] = l.chunks[n][:l.len%chunkSize]
	if n+2 < len(l.chunks) { // one empty chunk stays, against thrashing
		l.chunks[n+2] = nil
		l.chunks = l.chunks[:n+2]
	}
	if last.item != it {
		l.settle(it.Pos, last)
	}
	return removed
}

// settle puts s at position i, or as far up or down from there as it belongs.
func (l *lane[K, V]) settle(i uint32, s slot[K, V]) {
	for i > 0 {
		parent := (i - 1) / arity
		if !s.before(l.at(parent).stamp) {
			break
		}
		l.place(i, *l.at(parent))
		i = parent
	}
	for l.len > 1 && i <= (l.len-2)/arity {
		child := i*arity + 1
		least := l.at(child)
		for j, end := child+1, min(child+arity, l.len); j < end; j++ {
			if other := l.at(j); other.before(least.stamp) {
				child, least = j, other
			}
		}
		if !least.before(s.stamp) {
			break
		}
		l.place(i, *least)
		i = child
	}
	l.place(i, s)
}

func (l *lane[K, V]) place(i uint32, s slot[K, V]) {
	*l.at(i) = s
	s.item.Pos = i
}
