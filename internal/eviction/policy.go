// Package eviction keeps the order behind each strategy of package policies,
// one file per strategy. It knows no clock, lock, key type or callback.
package eviction

import "github.com/cacherkit/cacherkit/policies"

// Policy tracks the items of one cache. The cache serialises all calls.
type Policy interface {
	// Add records a new item, whose key has the given hash.
	Add(n *Node, hash uint64)
	// Replace records that n, a new value for the same key, succeeds old.
	Replace(old, n *Node)
	// Rewrite records that n has a new value.
	Rewrite(n *Node)
	// Use records a use of n, which may have been removed since.
	Use(n *Node)
	// Remove forgets n.
	Remove(n *Node)
	// Victim picks an item other than spare, which the caller must then
	// remove. It returns nil if the strategy gives up none.
	Victim(spare *Node) *Node
}

// Cache is what a policy may ask about the items that it tracks.
type Cache struct {
	// Hash returns the hash of n's key.
	Hash func(n *Node) uint64
	// Earliest returns the item with the earliest deadline, or nil.
	Earliest func() *Node
}

// New returns an empty policy for the strategy.
func New(s policies.Strategy, c Cache) Policy {
	switch s {
	case policies.ClosestTTL:
		return &closestTTL{earliest: c.Earliest}
	case policies.OldestFirst:
		return &oldestFirst{}
	case policies.NewestFirst:
		return &newestFirst{}
	case policies.LRU:
		return &lru{}
	case policies.S3FIFO:
		return &s3FIFO{hash: c.Hash}
	default:
		return noAdd{}
	}
}
