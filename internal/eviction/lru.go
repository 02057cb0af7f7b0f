package eviction

// lru is the write order, except that a use counts as a write.
type lru struct{ oldestFirst }

func (p *lru) Use(n *Node) {
	if n.next != nil { // neither removed nor at the back already
		p.remove(n)
		p.push(n)
	}
}
