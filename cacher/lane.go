package cacher

// lane is a priority queue of items by stamp.
//
// Items with one TTL arrive in deadline order. Those go into a sorted run, where
// adding and removing take constant time, and only the others into a heap.
type lane[K comparable, V any] struct {
	run  slots[K, V] // sorted; removals leave holes, but never at either end
	heap heap[K, V]
	len  uint32
}

// top returns the earliest slot, or one at never if there is none.
func (l *lane[K, V]) top() slot[K, V] {
	top := slot[K, V]{stamp: through(never)}
	if l.run.len > 0 {
		top = *l.run.at(l.run.first)
	}
	if l.heap.len > 0 && l.heap.at(0).before(top.stamp) {
		top = *l.heap.at(0)
	}
	return top
}

// find returns the item's slot, or nil if it is not in this lane.
func (l *lane[K, V]) find(it *item[K, V]) *slot[K, V] {
	if s := l.run.find(it); s != nil {
		return s
	}
	return l.heap.find(it)
}

func (l *lane[K, V]) holds(it *item[K, V]) bool { return l.find(it) != nil }

func (l *lane[K, V]) push(s slot[K, V]) {
	l.len++
	if l.run.len > 0 && s.before(l.run.back().stamp) {
		// One long TTL must not shut all the shorter ones out of the run.
		l.heap.push(l.run.popBack())
		l.trim()
	}
	if l.run.len > 0 && s.before(l.run.back().stamp) {
		l.heap.push(s)
	} else {
		l.run.pushBack(s)
	}
}

// remove takes out an item that the lane holds.
func (l *lane[K, V]) remove(it *item[K, V]) slot[K, V] {
	l.len--
	s := l.run.find(it)
	if s == nil {
		removed := *l.heap.at(it.Pos)
		l.heap.remove(it)
		return removed
	}
	removed := *s
	s.item = nil
	l.trim()
	// When half of the run is holes, move its front to the heap, to reach them.
	for i := 0; i < 4 && l.run.len > 2*(l.len-l.heap.len); i++ {
		l.heap.push(l.run.popFront())
		l.trim()
	}
	return removed
}

// trim drops the holes at the ends of the run.
func (l *lane[K, V]) trim() {
	for l.run.len > 0 && l.run.at(l.run.first).item == nil {
		l.run.popFront()
	}
	for l.run.len > 0 && l.run.back().item == nil {
		l.run.popBack()
	}
}

// all yields the slots in no particular order.
func (l *lane[K, V]) all(yield func(slot[K, V]) bool) {
	for _, a := range [...]*slots[K, V]{&l.run, &l.heap.slots} {
		for i := range a.len {
			if s := *a.at(a.first + i); s.item != nil && !yield(s) {
				return
			}
		}
	}
}
