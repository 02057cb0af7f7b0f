package cacher

import (
	"errors"
	"hash/maphash"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/cacherkit/cacherkit/cacher/internal/eviction"
	"github.com/cacherkit/cacherkit/cacher/internal/index"
	"github.com/cacherkit/cacherkit/cacher/internal/striped"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/hatch"
)

var (
	// ErrFull means that there is no room for a write, and nothing changed.
	ErrFull = errors.New("cacher: cache is full")
	// ErrClosed means that the cache has been closed.
	ErrClosed = errors.New("cacher: cache is closed")
)

const cacheLine = 64

// Cache is a TTL cache with timeout callbacks. Make one with [New].
type Cache[K comparable, V any] struct {
	// Locks are taken in this order: loop.mu, crossShard, shards, backlog.mu, an alarm's.

	opts       Options[K, V]
	measured   bool // items have measures
	stringKeys bool // K is string, or a type defined as that
	seed       maphash.Seed
	shards     []*shard[K, V]
	budget     *budget.Budget
	reads      *striped.Outcomes
	index      atomic.Pointer[index.Table[item[K, V]]] // changed under all the shards' locks
	closed     atomic.Bool                             // likewise, and under loop.mu
	timeSource
	hatchTo[K, V]

	_ [cacheLine]byte // what follows changes, and must not dirty the lines above

	// overdueFrom has a time per shard before which none of its items is overdue.
	// It is kept only under a limit, and changed under that shard's lock.
	overdueFrom [maxShards]atomic.Int64

	crossShard sync.Mutex     // held by whoever locks more than one shard
	running    sync.WaitGroup // workers and loads, and once closed the announcers
	loop       loop
	lookahead  lookahead
	backlog    *backlog[K, V] // nil without AsyncCallbacks
}

// New returns an empty cache whose eviction loop is running. It refuses
// meaningless options with an error that names the field.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	opts = opts.withDefaults()
	return build(opts, opts.shardCount()), nil
}

func build[K comparable, V any](opts Options[K, V], shards int) *Cache[K, V] {
	c := &Cache[K, V]{
		opts:       opts,
		measured:   opts.Cost != nil || opts.MaxAge != Forever,
		stringKeys: reflect.TypeFor[K]().Kind() == reflect.String,
		seed:       maphash.MakeSeed(),
		shards:     make([]*shard[K, V], shards),
		budget:     budget.New(opts.limit()),
		reads:      new(striped.Outcomes),
	}
	c.hatchTo = hatch.To(&inside[K, V]{c: c})
	c.startOn(opts.Clock)
	c.loop.lastTick = origin
	c.loop.alarm.init(&c.timeSource, c.tick)
	c.lookahead.alarm.init(&c.timeSource, c.lookAhead)
	c.lookahead.lead = leadFor
	if opts.AsyncCallbacks {
		c.backlog = c.newBacklog()
	}
	for i := range c.shards {
		c.shards[i] = &shard[K, V]{id: int32(i)}
	}
	c.install(c.newContents(), origin)
	return c
}

// hash is short enough for an item to keep, which spares its removal a read of the key.
func (c *Cache[K, V]) hash(key K) uint32 {
	return uint32(maphash.Comparable(c.seed, key)) << eviction.MarkBits
}
