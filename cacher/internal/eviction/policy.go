// Package eviction keeps the order behind each strategy of package policies,
// one file per strategy. It knows no clock, lock, key type or callback.
package eviction

import "github.com/cacherkit/cacherkit/policies"

// order is a strategy's own queue or queues. Its methods are those of Policy.
type order interface {
	Add(n *Node)
	Replace(old, n *Node)
	Move(old, n *Node)
	Use(n *Node)
	Remove(n *Node)
	Victim(spare *Node) *Node
}

// Policy tracks a set of items. The caller serialises all calls, and shares a node
// with other goroutines only after Add, Replace or Move has been given it.
type Policy struct {
	order    order
	parking  *parking // nil until Park is called
	strategy policies.Strategy
}

// New returns an empty policy for the strategy.
func New(s policies.Strategy) Policy { return Policy{strategy: s} }

// newOrder gives ClosestTTL only the order that it falls back on when no item has a
// deadline: those are the caller's affair.
func newOrder(s policies.Strategy) order {
	switch s {
	case policies.OldestFirst, policies.ClosestTTL:
		return &oldestFirst{}
	case policies.NewestFirst:
		return &newestFirst{}
	case policies.LRU:
		return &lru{}
	case policies.S3FIFO:
		return &s3FIFO{}
	default:
		return noAdd{}
	}
}

// Add records a new item.
func (p *Policy) Add(n *Node) {
	if p.order == nil { // so that an empty cache is small
		p.order = newOrder(p.strategy)
	}
	p.order.Add(n)
}

// Replace records that n, a new value for the same key, succeeds old.
func (p *Policy) Replace(old, n *Node) {
	if p.parking.remove(old) {
		p.order.Add(n)
	} else {
		p.order.Replace(old, n)
	}
}

// Move records that the item of old now lives at n.
func (p *Policy) Move(old, n *Node) {
	if q := p.parking.queueOf(old); q != nil {
		q.Replace(&old.node, &n.node)
	} else {
		p.order.Move(old, n)
	}
}

// Use records a use of n, which may have been removed since.
func (p *Policy) Use(n *Node) {
	if p.strategy == policies.LRU && p.parking.remove(n) {
		p.order.Add(n)
	} else {
		p.order.Use(n)
	}
}

// Remove forgets n.
func (p *Policy) Remove(n *Node) {
	if !p.parking.remove(n) {
		p.order.Remove(n)
	}
}

// Victim picks an item other than spare, which the caller must then remove or park.
// It returns nil if the strategy gives up none.
func (p *Policy) Victim(spare *Node) *Node {
	if p.order == nil {
		return nil
	}
	n := p.order.Victim(spare)
	if p.parking != nil {
		return p.firstWithReturned(n, spare)
	}
	return n
}
