// Package queue has a FIFO and a priority queue from which any node can be
// removed. Neither does work in proportion to its length in one call, beyond
// skipping empty slots, and neither is safe for concurrent use.
package queue

import "unsafe"

// Node is embedded in what is queued. It is in one queue at a time.
type Node struct{ pos uint32 }

// Key is what a queue stores beside each node, and compares word by word. A
// shorter key makes a smaller queue.
type Key interface {
	[0]int64 | [1]int64 | [2]int64
}

// Slot is a node with its key. Node is nil in the zero Slot.
type Slot[K Key] struct {
	Key  K
	Node *Node
}

// chunkLen leaves room for the allocator's header within a size class.
const chunkLen = 63

// array is a double-ended array, from position first to first+len. It comes in
// chunks, so that neither growing nor shrinking copies it. Positions wrap around.
type array[K Key] struct {
	first, len uint32
	base       uint32 // the position at which chunks[0] starts
	chunks     []*[chunkLen]Slot[K]
}

func (a *array[K]) end() uint32 { return a.first + a.len }

func (a *array[K]) has(pos uint32) bool { return pos-a.first < a.len }

func (a *array[K]) at(pos uint32) *Slot[K] {
	i := pos - a.base
	// Indexing would check the chunk for nil by reading it, at a cache miss.
	return (*Slot[K])(unsafe.Add(unsafe.Pointer(a.chunks[i/chunkLen]), uintptr(i%chunkLen)*unsafe.Sizeof(Slot[K]{})))
}

// find returns the node's slot, or nil if it is not here.
func (a *array[K]) find(n *Node) *Slot[K] {
	if a.has(n.pos) {
		if s := a.at(n.pos); s.Node == n {
			return s
		}
	}
	return nil
}

func (a *array[K]) put(pos uint32, s Slot[K]) {
	*a.at(pos) = s
	s.Node.pos = pos
}

func (a *array[K]) replace(old, n *Node) { a.at(old.pos).Node, n.pos = n, old.pos }

func (a *array[K]) pushBack(s Slot[K]) {
	if int((a.end()-a.base)/chunkLen) == len(a.chunks) {
		a.chunks = append(a.chunks, new([chunkLen]Slot[K]))
	}
	a.put(a.end(), s)
	a.len++
}

// dropBack gives up the last slot, which must be empty.
func (a *array[K]) dropBack() {
	a.len--
	if last := len(a.chunks) - 1; last > int((a.end()-a.base)/chunkLen)+1 { // one spare, against thrashing
		a.chunks[last] = nil
		a.chunks = a.chunks[:last]
	}
	if a.len == 0 {
		a.first = a.base
	}
	if a.len == 0 && (a.base != 0 || cap(a.chunks) > 4) { // the list of chunks may have been long
		*a = array[K]{}
	}
}

// dropFront gives up the first slot, which must be empty.
func (a *array[K]) dropFront() {
	a.len--
	a.first++
	if a.first-a.base == chunkLen {
		a.base = a.first
		a.chunks[0] = nil
		a.chunks = a.chunks[1:]
	}
}

func (a *array[K]) all(yield func(Slot[K]) bool) bool {
	for i := range a.len {
		if s := *a.at(a.first + i); s.Node != nil && !yield(s) {
			return false
		}
	}
	return true
}
