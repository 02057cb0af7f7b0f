package eviction

// newestFirst takes from the other end of the write order.
type newestFirst struct{ oldestFirst }

func (p *newestFirst) Victim(spare *Node) *Node { return p.order.back(spare) }
