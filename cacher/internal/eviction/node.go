package eviction

import (
	"sync/atomic"
	"unsafe"

	"github.com/cacherkit/cacherkit/cacher/internal/queue"
)

// Node is embedded in each item that a policy tracks.
type Node struct {
	node queue.Node // first, for nodeOf
	// word is the key's hash over S3-FIFO's mark: its hit count and queue. It is
	// accessed atomically once the node is shared.
	word uint32
}

// MarkBits is how many of the lowest bits of a hash must be zero.
const MarkBits = 3

// Init gives a node that is not shared yet the hash of its key.
func (n *Node) Init(hash uint32) { n.word = hash }

// Hash returns what Init was given. It needs no lock.
func (n *Node) Hash() uint32 { return atomic.LoadUint32(&n.word) &^ (1<<MarkBits - 1) }

func (n *Node) mark() uint32 { return atomic.LoadUint32(&n.word) & (1<<MarkBits - 1) }

func (n *Node) setMark(mark uint32) { atomic.StoreUint32(&n.word, n.Hash()|mark) }

func nodeOf(n *queue.Node) *Node { return (*Node)(unsafe.Pointer(n)) }

func (n *Node) inner() *queue.Node { return (*queue.Node)(unsafe.Pointer(n)) }

// fifo is a queue of nodes, oldest at the front.
type fifo struct{ queue.FIFO[[0]int64] }

func (q *fifo) push(n *Node)            { q.Push([0]int64{}, &n.node) }
func (q *fifo) remove(n *Node)          { q.Remove(&n.node) }
func (q *fifo) move(old, n *Node)       { q.Replace(&old.node, &n.node) }
func (q *fifo) front(spare *Node) *Node { return nodeOf(q.Front(spare.inner())) }
func (q *fifo) back(spare *Node) *Node  { return nodeOf(q.Back(spare.inner())) }
