package queue

// Priority is a queue by least key. The zero Priority is empty.
//
// Keys that arrive in order, as the deadlines of one TTL do, go into a FIFO, where
// adding and removing take constant time. Only the others go into a heap.
type Priority[K Key] struct {
	sorted   FIFO[K]
	heap     heap[K]
	unsorted uint32 // counts the keys that came out of order
}

// Len returns the number of nodes.
func (q *Priority[K]) Len() int { return int(q.sorted.len + q.heap.len) }

// Top returns the slot with the least key, or the zero Slot.
func (q *Priority[K]) Top() (top Slot[K]) {
	if a := &q.sorted.slots; a.len > 0 {
		top = *a.at(a.first)
	}
	if q.heap.len > 0 && (top.Node == nil || less(q.heap.at(0).Key, top.Key)) {
		top = *q.heap.at(0)
	}
	return top
}

// Push adds a node.
func (q *Priority[K]) Push(key K, n *Node) {
	a := &q.sorted.slots
	if a.len == 0 || !less(key, a.at(a.end()-1).Key) {
		q.sorted.Push(key, n)
		return
	}
	q.heap.push(Slot[K]{key, n})
	// A few large keys must not shut all the smaller ones out of the FIFO for good.
	q.unsorted++
	if q.unsorted%16 == 0 {
		s := *a.at(a.end() - 1)
		q.sorted.Remove(s.Node)
		q.heap.push(s)
	}
}

// Holds reports whether n is in q.
func (q *Priority[K]) Holds(n *Node) bool { return q.sorted.Holds(n) || q.heap.find(n) != nil }

// inHeap tells where a node that q holds is.
func (q *Priority[K]) inHeap(n *Node) bool { return q.heap.has(n.pos) && !q.sorted.Holds(n) }

func (q *Priority[K]) arrayOf(n *Node) *array[K] {
	if q.inHeap(n) {
		return &q.heap.array
	}
	return &q.sorted.slots
}

// Key returns the key of a node that q holds.
func (q *Priority[K]) Key(n *Node) K { return q.arrayOf(n).at(n.pos).Key }

// Replace gives n the place and key of old, which q must hold.
func (q *Priority[K]) Replace(old, n *Node) {
	q.arrayOf(old).replace(old, n)
}

// Remove takes out a node that q holds.
func (q *Priority[K]) Remove(n *Node) {
	if q.inHeap(n) {
		q.heap.remove(n)
	} else {
		q.sorted.Remove(n)
	}
}

// All yields the slots in no particular order.
func (q *Priority[K]) All(yield func(Slot[K]) bool) {
	if q.sorted.slots.all(yield) {
		q.heap.all(yield)
	}
}
