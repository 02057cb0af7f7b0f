package eviction

import "math/bits"

// ghost remembers the keys that S3-FIFO evicted last. As in the paper, it is a
// table of fingerprints and insertion times rather than a queue, so old entries
// need no removal. A crowded bucket may forget a key early.
type ghost struct {
	buckets       [][8]ghostEntry
	oldest, added uint32 // the entries numbered from oldest up to added count
}

type ghostEntry struct{ fingerprint, number uint32 }

const minGhostBuckets = 16

func (g *ghost) len() int { return int(g.added - g.oldest) }

func (g *ghost) bucket(hash uint32) (*[8]ghostEntry, uint32) {
	return &g.buckets[uint64(hash)*uint64(len(g.buckets))>>32], hash | 1
}

// add remembers hash, and forgets all but the last limit additions.
func (g *ghost) add(hash uint32, limit int) {
	if len(g.buckets)*4 < limit {
		*g = ghost{buckets: make([][8]ghostEntry, max(minGhostBuckets, 1<<bits.Len(uint(limit/4))))}
	}
	bucket, fingerprint := g.bucket(hash)
	for i := len(bucket) - 1; i > 0; i-- { // newest first
		bucket[i] = bucket[i-1]
	}
	bucket[0] = ghostEntry{fingerprint, g.added}
	if g.added++; g.len() > limit {
		g.oldest = g.added - uint32(limit)
	}
}

// take reports whether hash is remembered, and forgets it.
func (g *ghost) take(hash uint32) bool {
	if g.buckets == nil {
		return false
	}
	bucket, fingerprint := g.bucket(hash)
	for i := range bucket {
		if e := bucket[i]; e.fingerprint == fingerprint {
			bucket[i] = ghostEntry{}
			return e.number-g.oldest < g.added-g.oldest
		}
	}
	return false
}
