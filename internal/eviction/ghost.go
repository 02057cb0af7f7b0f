package eviction

// ghost remembers the hashes of the keys that S3-FIFO evicted last.
type ghost struct {
	order   []uint64          // hashes, oldest first
	added   uint64            // how many were ever added
	ordinal map[uint64]uint64 // the value of added when each hash came in
}

func (g *ghost) len() int { return len(g.order) }

// add remembers hash, and forgets all but the last limit additions.
func (g *ghost) add(hash uint64, limit int) {
	if g.ordinal == nil {
		g.ordinal = map[uint64]uint64{}
	}
	g.order = append(g.order, hash)
	g.ordinal[hash] = g.added
	g.added++
	for len(g.order) > limit {
		if oldest := g.order[0]; g.ordinal[oldest] == g.added-uint64(len(g.order)) {
			delete(g.ordinal, oldest)
		}
		g.order = g.order[1:]
	}
}

// take reports whether hash is remembered, and forgets it.
func (g *ghost) take(hash uint64) bool {
	_, found := g.ordinal[hash]
	if found {
		delete(g.ordinal, hash)
	}
	return found
}
