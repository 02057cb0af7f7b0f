package eviction

// oldestFirst queues items in the order in which their values were written.
type oldestFirst struct{ queue }

func (p *oldestFirst) Add(n *Node, _ uint64) { p.push(n) }
func (p *oldestFirst) Use(*Node)             {}
func (p *oldestFirst) Rewrite(n *Node)       { p.Replace(n, n) }
func (p *oldestFirst) Remove(n *Node)        { p.remove(n) }

func (p *oldestFirst) Replace(old, n *Node) {
	p.remove(old)
	p.push(n)
}

func (p *oldestFirst) Victim(spare *Node) *Node { return p.first(spare) }
