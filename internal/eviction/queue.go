package eviction

import "sync/atomic"

// Node is embedded in each item, so that tracking it allocates nothing.
type Node struct {
	prev, next *Node
	mark       atomic.Uint32 // S3-FIFO's hit count and queue
	// Pos is for the owner's use. It occupies what would be padding.
	Pos uint32
}

// queue is a doubly linked list, oldest at the front.
type queue struct {
	front, back *Node
	len         int
}

func (q *queue) push(n *Node) {
	n.prev = q.back
	if q.back == nil {
		q.front = n
	} else {
		q.back.next = n
	}
	q.back = n
	q.len++
}

func (q *queue) remove(n *Node) {
	if n.prev == nil {
		q.front = n.next
	} else {
		n.prev.next = n.next
	}
	if n.next == nil {
		q.back = n.prev
	} else {
		n.next.prev = n.prev
	}
	n.prev, n.next = nil, nil
	q.len--
}

// first returns the node nearest the front that is not spare, or nil.
func (q *queue) first(spare *Node) *Node {
	if q.front != nil && q.front == spare {
		return spare.next
	}
	return q.front
}

// substitute puts n in old's place.
func (q *queue) substitute(old, n *Node) {
	n.prev, n.next = old.prev, old.next
	if n.prev == nil {
		q.front = n
	} else {
		n.prev.next = n
	}
	if n.next == nil {
		q.back = n
	} else {
		n.next.prev = n
	}
	old.prev, old.next = nil, nil
}
