// Package eviction keeps the order behind each strategy of package policies,
// one file per strategy. It knows no clock, lock, key type or callback.
package eviction

import "github.com/cacherkit/cacherkit/policies"

// Policy tracks a set of items. The caller serialises all calls, and shares a
// node with other goroutines only after Add, Replace or Move has been given it.
type Policy interface {
	// Add records a new item.
	Add(n *Node)
	// Replace records that n, a new value for the same key, succeeds old.
	Replace(old, n *Node)
	// Move records that the item of old now lives at n.
	Move(old, n *Node)
	// Use records a use of n, which may have been removed since.
	Use(n *Node)
	// Remove forgets n.
	Remove(n *Node)
	// Victim picks an item other than spare, which the caller must then
	// remove. It returns nil if the strategy gives up none.
	Victim(spare *Node) *Node
}

// New returns an empty policy for the strategy.
//
// Deadlines are the caller's affair, so ClosestTTL gets only the order that it
// falls back on when no item has one.
func New(s policies.Strategy) Policy {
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
