package cacher

// heap is a 4-ary min-heap of slots.
type heap[K comparable, V any] struct{ slots[K, V] }

const arity = 4

func (h *heap[K, V]) push(s slot[K, V]) {
	h.pushBack(s)
	h.settle(h.len-1, s)
}

func (h *heap[K, V]) remove(it *item[K, V]) {
	if last := h.popBack(); last.item != it {
		h.settle(it.Pos, last)
	}
}

// settle puts s at position i, or as far up or down from there as it belongs.
func (h *heap[K, V]) settle(i uint32, s slot[K, V]) {
	for i > 0 {
		parent := (i - 1) / arity
		if !s.before(h.at(parent).stamp) {
			break
		}
		h.put(i, *h.at(parent))
		i = parent
	}
	for h.len > 1 && i <= (h.len-2)/arity {
		child := i*arity + 1
		least := h.at(child)
		for j, end := child+1, min(child+arity, h.len); j < end; j++ {
			if other := h.at(j); other.before(least.stamp) {
				child, least = j, other
			}
		}
		if !least.before(s.stamp) {
			break
		}
		h.put(i, *least)
		i = child
	}
	h.put(i, s)
}
