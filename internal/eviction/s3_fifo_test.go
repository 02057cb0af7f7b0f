package eviction

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func filled(n int) (*s3FIFO, []Node) {
	p, nodes := &s3FIFO{hash: func(n *Node) uint64 { return uint64(n.Pos) }}, make([]Node, n)
	for i := range nodes {
		nodes[i].Pos = uint32(i)
		p.Add(&nodes[i], uint64(i))
	}
	return p, nodes
}

func TestKeyThatReturnsSoonGoesStraightToMain(t *testing.T) {
	p, nodes := filled(10)
	assert.Same(t, &nodes[0], p.Victim(nil))
	p.Remove(&nodes[0])
	returned := &Node{}
	p.Add(returned, 0)
	assert.Same(t, returned, p.main.front)
}

func TestSearchForAVictimIsBoundedWhenEveryItemIsHot(t *testing.T) {
	p, nodes := filled(10 * maxSteps)
	for i := range nodes {
		nodes[i].Hit()
		nodes[i].Hit()
	}
	assert.Same(t, &nodes[maxSteps], p.Victim(nil))
}
