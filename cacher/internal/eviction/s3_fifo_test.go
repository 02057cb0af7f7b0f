package eviction

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func filled(n int) (*s3FIFO, []Node) {
	p, nodes := &s3FIFO{}, make([]Node, n)
	for i := range nodes {
		nodes[i].Init(uint32(i) << MarkBits)
		p.Add(&nodes[i])
	}
	return p, nodes
}

func TestKeyThatReturnsSoonGoesStraightToMain(t *testing.T) {
	p, nodes := filled(10)
	assert.Same(t, &nodes[0], p.Victim(nil))
	p.Remove(&nodes[0])
	returned := &Node{}
	p.Add(returned)
	assert.Same(t, returned, p.main.front(nil))
}

func TestSearchForAVictimIsBoundedWhenEveryItemIsHot(t *testing.T) {
	p, nodes := filled(10 * maxSteps)
	for i := range nodes {
		nodes[i].Hit()
		nodes[i].Hit()
	}
	assert.Same(t, &nodes[maxSteps], p.Victim(nil))
}

func TestMarksLeaveTheHashAlone(t *testing.T) {
	p, nodes := filled(3)
	for range 10 {
		nodes[1].Hit()
	}
	next := &Node{}
	next.Init(nodes[1].Hash())
	p.Replace(&nodes[1], next)
	p.Remove(p.Victim(nil))
	assert.Same(t, &nodes[2], p.Victim(nil))
	assert.Same(t, next, p.main.front(nil))
	assert.EqualValues(t, 1<<MarkBits, next.Hash())
}
