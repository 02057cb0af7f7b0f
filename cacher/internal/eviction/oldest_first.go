package eviction

// oldestFirst queues items in the order in which their values were written.
type oldestFirst struct{ order fifo }

func (p *oldestFirst) Add(n *Node)              { p.order.push(n) }
func (p *oldestFirst) Move(old, n *Node)        { p.order.move(old, n) }
func (p *oldestFirst) Use(*Node)                {}
func (p *oldestFirst) Remove(n *Node)           { p.order.remove(n) }
func (p *oldestFirst) Victim(spare *Node) *Node { return p.order.front(spare) }

func (p *oldestFirst) Replace(old, n *Node) {
	p.order.remove(old)
	p.order.push(n)
}
