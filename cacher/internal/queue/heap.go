package queue

// heap is a 4-ary min-heap.
type heap[K Key] struct{ array[K] }

const arity = 4

func less[K Key](a, b K) bool {
	for i := range len(a) {
		if a[i] != b[i] {
			return a[i] < b[i]
		}
	}
	return false
}

func (h *heap[K]) push(s Slot[K]) {
	h.pushBack(s)
	h.settle(h.len-1, s)
}

func (h *heap[K]) remove(n *Node) {
	end := h.at(h.len - 1)
	last := *end
	*end = Slot[K]{}
	h.dropBack()
	if last.Node != n {
		h.settle(n.pos, last)
	}
}

// settle puts s at position i, or as far up or down from there as it belongs.
func (h *heap[K]) settle(i uint32, s Slot[K]) {
	for i > 0 {
		parent := (i - 1) / arity
		if !less(s.Key, h.at(parent).Key) {
			break
		}
		h.put(i, *h.at(parent))
		i = parent
	}
	for h.len > 1 && i <= (h.len-2)/arity {
		child := i*arity + 1
		least := h.at(child)
		for j, end := child+1, min(child+arity, h.len); j < end; j++ {
			if other := h.at(j); less(other.Key, least.Key) {
				child, least = j, other
			}
		}
		if !less(least.Key, s.Key) {
			break
		}
		h.put(i, *least)
		i = child
	}
	h.put(i, s)
}
