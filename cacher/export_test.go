package cacher

import (
	"hash/maphash"
	"sync"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/policies"
)

// Layout makes a small cache work as a large one does.
type Layout[K comparable] struct {
	Shards  int           // one anyway for the strategies that keep one order
	ShardOf map[K]int     // where these keys must land
	Lead    time.Duration // of the lookahead, however few the items
}

// NewWith is New with a layout.
func NewWith[K comparable, V any](t require.TestingT, opts Options[K, V], l Layout[K]) *Cache[K, V] {
	require.NoError(t, opts.validate())
	opts = opts.withDefaults()
	if opts.MaxStrategy != policies.NoAdd && opts.MaxStrategy != policies.S3FIFO {
		l.Shards, l.ShardOf = 1, nil
	}
	c := build(opts, l.Shards)
	c.lookahead.lead = func(int) time.Duration { return l.Lead }
	for !c.lands(l.ShardOf) {
		c.seed = maphash.MakeSeed()
	}
	return c
}

func (c *Cache[K, V]) lands(shardOf map[K]int) bool {
	for key, id := range shardOf {
		if c.ShardOf(key) != id {
			return false
		}
	}
	return true
}

const ShardSize = unsafe.Sizeof(shard[string, int]{})

func (c *Cache[K, V]) Shards() int       { return len(c.shards) }
func (c *Cache[K, V]) ShardOf(key K) int { return c.shardIndex(c.hash(key)) }

func (c *Cache[K, V]) ShardLock(id int) *sync.Mutex { return &c.shards[id].mu }

// Unprepared returns how long from now no write can find a filing to correct.
func (c *Cache[K, V]) Unprepared() time.Duration {
	c.lockAll()
	defer c.unlockAll()
	first := never
	for _, s := range c.shards {
		first = min(first, s.timeline.Unprepared())
	}
	return time.Duration(first - c.now())
}

// WhileLocked runs fn while every shard is locked.
func (c *Cache[K, V]) WhileLocked(fn func()) {
	c.lockAll()
	defer c.unlockAll()
	fn()
}
