package eviction

// closestTTL borrows the deadline order that the cache keeps anyway. When no
// item has a deadline, it falls back on the write order.
type closestTTL struct {
	oldestFirst
	earliest func() *Node // never the spare: the cache sets that one aside
}

func (p *closestTTL) Victim(spare *Node) *Node {
	if n := p.earliest(); n != nil {
		return n
	}
	return p.first(spare)
}
