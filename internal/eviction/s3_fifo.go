package eviction

// s3FIFO follows "FIFO queues are all you need for cache eviction" (Yang et
// al., SOSP 2023). New items wait in a small queue. Those that are hit there
// move to the main queue; the others leave, and a ghost remembers their keys,
// so that one which returns soon goes straight to main.
type s3FIFO struct {
	small, main queue
	ghost       ghost
	hash        func(*Node) uint64
}

const (
	maxHits     = 3 // also the mask of the hit count in Node.mark
	inMain      = 4 // the bit of Node.mark that tells the queues apart
	promoteHits = 2 // hits in small that earn a place in main
	smallShare  = 10

	// maxSteps bounds one search for a victim, which would otherwise walk the
	// whole cache when every item has been hit.
	maxSteps = 1024
)

// Hit counts a use of n under S3-FIFO. It needs no lock.
func (n *Node) Hit() {
	if mark := n.mark.Load(); mark&maxHits < maxHits {
		n.mark.CompareAndSwap(mark, mark+1)
	}
}

func (p *s3FIFO) queueOf(n *Node) *queue {
	if n.mark.Load()&inMain != 0 {
		return &p.main
	}
	return &p.small
}

func (p *s3FIFO) Add(n *Node, hash uint64) {
	if p.ghost.take(hash) {
		n.mark.Store(inMain)
	}
	p.queueOf(n).push(n)
}

// Replace counts an overwrite as a hit, and keeps the key's place in its queue.
func (p *s3FIFO) Replace(old, n *Node) {
	was, hits := old.mark.Load(), n.mark.Load() // n may have been read already
	n.mark.Store(was&inMain | min(was&maxHits+1+hits, maxHits))
	p.queueOf(old).substitute(old, n)
}

func (p *s3FIFO) Rewrite(n *Node) { n.Hit() }
func (p *s3FIFO) Use(n *Node)     { n.Hit() }

func (p *s3FIFO) Remove(n *Node) {
	p.queueOf(n).remove(n)
	if p.small.len+p.main.len < p.ghost.len()/4 {
		p.ghost = ghost{} // the cache has emptied: give the memory back
	}
}

func (p *s3FIFO) Victim(spare *Node) *Node {
	held := p.small.len + p.main.len
	for step := 0; ; step++ {
		young, old := p.small.first(spare), p.main.first(spare)
		switch {
		case young != nil && (old == nil || p.small.len*smallShare >= held):
			if young.mark.Load() < promoteHits || step >= maxSteps {
				p.ghost.add(p.hash(young), held-held/smallShare)
				return young
			}
			p.small.remove(young)
			young.mark.Store(inMain)
			p.main.push(young)
		case old == nil:
			return nil
		default:
			mark := old.mark.Load()
			if mark == inMain || step >= maxSteps {
				return old
			}
			p.main.remove(old)
			old.mark.Store(mark - 1)
			p.main.push(old)
		}
	}
}
