package eviction

// lru is the write order, except that a use counts as a write.
type lru struct{ oldestFirst }

func (p *lru) Use(n *Node) {
	if p.order.Holds(&n.node) {
		p.Replace(n, n)
	}
}
