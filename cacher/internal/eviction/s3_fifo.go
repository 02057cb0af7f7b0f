package eviction

import "sync/atomic"

// s3FIFO follows "FIFO queues are all you need for cache eviction" (Yang et
// al., SOSP 2023). New items wait in a small queue. Those that are hit there
// move to the main queue; the others leave, and a ghost remembers their keys,
// so that one which returns soon goes straight to main.
type s3FIFO struct {
	small, main fifo
	ghost       ghost
	_           [48]byte // up to whole cache lines, as each shard has one
}

const (
	maxHits     = 3 // also the mask of the hit count in a mark
	inMain      = 4 // the bit of a mark that tells the queues apart
	promoteHits = 2 // hits in small that earn a place in main
	smallShare  = 10

	// maxSteps bounds one search for a victim, which would otherwise walk the
	// whole cache when every item has been hit.
	maxSteps = 1024
)

// Hit counts a use of n under S3-FIFO. It needs no lock.
func (n *Node) Hit() {
	if word := atomic.LoadUint32(&n.word); word&maxHits < maxHits {
		atomic.CompareAndSwapUint32(&n.word, word, word+1)
	}
}

func (p *s3FIFO) queueOf(n *Node) *fifo {
	if n.mark()&inMain != 0 {
		return &p.main
	}
	return &p.small
}

func (p *s3FIFO) Add(n *Node) {
	if p.ghost.take(n.Hash()) {
		n.setMark(inMain)
	}
	p.queueOf(n).push(n)
}

// Replace counts an overwrite as a hit, and keeps the key's place in its queue.
func (p *s3FIFO) Replace(old, n *Node) {
	p.Move(old, n)
	if n.word&maxHits < maxHits {
		n.word++
	}
}

func (p *s3FIFO) Move(old, n *Node) {
	n.word |= old.mark()
	p.queueOf(old).move(old, n)
}

func (p *s3FIFO) Use(n *Node) { n.Hit() }

func (p *s3FIFO) Remove(n *Node) {
	p.queueOf(n).remove(n)
	if p.small.Len()+p.main.Len() < max(p.ghost.len(), len(p.ghost.buckets)-minGhostBuckets)/4 {
		p.ghost = ghost{} // the cache has emptied: give the memory back
	}
}

func (p *s3FIFO) Victim(spare *Node) *Node {
	held := p.small.Len() + p.main.Len()
	for step := 0; ; step++ {
		young, old := p.small.front(spare), p.main.front(spare)
		switch {
		case young != nil && (old == nil || p.small.Len()*smallShare >= held):
			if young.mark() < promoteHits || step >= maxSteps {
				p.ghost.add(young.Hash(), held-held/smallShare)
				return young
			}
			p.small.remove(young)
			young.setMark(inMain)
			p.main.push(young)
		case old == nil:
			return nil
		default:
			mark := old.mark()
			if mark == inMain || step >= maxSteps {
				return old
			}
			p.main.remove(old)
			old.setMark(mark - 1)
			p.main.push(old)
		}
	}
}
