package eviction

import (
	"github.com/cacherkit/cacherkit/cacher/internal/queue"
	"github.com/cacherkit/cacherkit/policies"
)

type rankQueue = queue.Priority[[1]int64]

// parking holds victims that could not be given up, so that later searches need
// not pass them again. Their ranks give them their places back.
type parking struct {
	parked, returned rankQueue
	count            int64
	written          func(*Node) int64
}

// queueOf returns nil for a node that is in the strategy's own order.
func (k *parking) queueOf(n *Node) *rankQueue {
	switch {
	case k == nil:
		return nil
	case k.parked.Holds(&n.node):
		return &k.parked
	case k.returned.Holds(&n.node):
		return &k.returned
	default:
		return nil
	}
}

// remove reports whether n was here.
func (k *parking) remove(n *Node) bool {
	q := k.queueOf(n)
	if q != nil {
		q.Remove(&n.node)
	}
	return q != nil
}

// Park takes what Victim returned out of the running, until Unpark. written returns a
// node's place in write order.
func (p *Policy) Park(n *Node, written func(*Node) int64) {
	if p.parking == nil {
		p.parking = &parking{written: written}
	}
	k := p.parking
	k.count++
	rank := [1]int64{k.count} // all that stays behind comes after it
	if p.strategy == policies.NewestFirst {
		rank[0] = -written(n)
	} else if k.returned.Holds(&n.node) {
		rank = k.returned.Key(&n.node)
	}
	p.Remove(n)
	k.parked.Push(rank, &n.node)
}

// Unpark gives n its place back, if it is parked. S3-FIFO takes it as a key that returns.
func (p *Policy) Unpark(n *Node) {
	k := p.parking
	if k == nil || !k.parked.Holds(&n.node) {
		return
	}
	rank := k.parked.Key(&n.node)
	k.parked.Remove(&n.node)
	if p.strategy == policies.S3FIFO {
		n.setMark(0)
		p.order.Add(n)
	} else {
		k.returned.Push(rank, &n.node)
	}
}

// firstWithReturned picks between the order's own victim and the nodes that were parked.
func (p *Policy) firstWithReturned(own, spare *Node) *Node {
	k := p.parking
	if spare != nil && k.returned.Holds(&spare.node) {
		defer k.returned.Push(k.returned.Key(&spare.node), &spare.node)
		k.returned.Remove(&spare.node)
	}
	n := nodeOf(k.returned.Top().Node)
	if n == nil || p.strategy == policies.NewestFirst && own != nil && k.written(own) > k.written(n) {
		return own
	}
	return n
}
