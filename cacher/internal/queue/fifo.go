package queue

// FIFO keeps nodes in the order in which they were pushed. The zero FIFO is empty.
//
// It is an array rather than a linked list, so that a change writes to no other
// node. A removal leaves a hole, though never at either end.
type FIFO[K Key] struct {
	len uint32
	// While holes are being closed, nodes move from position from to position to,
	// and all between is holes.
	compacting bool
	to, from   uint32
	slots      array[K]
}

// Len returns the number of nodes.
func (q *FIFO[K]) Len() int { return int(q.len) }

// Holds reports whether n is in q.
func (q *FIFO[K]) Holds(n *Node) bool { return q.slots.find(n) != nil }

// Push adds a node at the back.
func (q *FIFO[K]) Push(key K, n *Node) {
	q.slots.pushBack(Slot[K]{key, n})
	q.len++
}

// Replace gives n the place and key of old, which q must hold.
func (q *FIFO[K]) Replace(old, n *Node) { q.slots.replace(old, n) }

// Front returns the oldest node other than except, or nil.
func (q *FIFO[K]) Front(except *Node) *Node { return q.scan(q.slots.first, 1, except) }

// Back returns the newest node other than except, or nil.
func (q *FIFO[K]) Back(except *Node) *Node { return q.scan(q.slots.end()-1, ^uint32(0), except) }

func (q *FIFO[K]) scan(pos, step uint32, except *Node) *Node {
	for ; q.slots.has(pos); pos += step {
		if n := q.slots.at(pos).Node; n != nil && n != except {
			return n
		}
	}
	return nil
}

// Remove takes out a node that q holds.
func (q *FIFO[K]) Remove(n *Node) {
	a, pos := &q.slots, n.pos
	*a.at(pos) = Slot[K]{}
	q.len--
	if pos == a.first || pos == a.end()-1 {
		q.trim()
	}
	if q.compacting || a.len > 2*q.len+chunkLen {
		q.compact()
	}
}

// trim drops the holes at both ends.
func (q *FIFO[K]) trim() {
	a := &q.slots
	for a.len > 0 && a.at(a.end()-1).Node == nil {
		a.dropBack()
	}
	for a.len > 0 && a.at(a.first).Node == nil {
		a.dropFront()
	}
	if q.compacting && (!a.has(q.to) || !a.has(q.from)) {
		q.compacting = false
	}
}

// compact takes a few steps of a sweep that closes the holes from front to back.
func (q *FIFO[K]) compact() {
	const steps = 16
	a := &q.slots
	if !q.compacting {
		q.compacting, q.to, q.from = true, a.first, a.first
	}
	for range steps {
		if s := *a.at(q.from); s.Node != nil {
			if q.to != q.from {
				*a.at(q.from) = Slot[K]{}
				a.put(q.to, s)
			}
			q.to++
		}
		q.from++
		if q.from == a.end() {
			q.trim()
			return
		}
	}
}
