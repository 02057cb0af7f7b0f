package cacher

import (
	"cmp"
	"errors"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/policies"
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
	// What reads need. Only index changes, and only as a whole.
	opts     Options[K, V]
	realTime bool
	word     wordKind
	start    time.Time
	seed     maphash.Seed
	index    atomic.Pointer[table[K, V]] // held.table, for those without the lock
	reads    *readCounters

	_ [cacheLine]byte

	burst burst[K, V]

	_ [cacheLine]byte // writers must not dirty the readers' cache lines

	running sync.WaitGroup             // workers and loads, for Close
	writing atomic.Pointer[item[K, V]] // under Sliding: what the lock's holder is deciding on
	seq     atomic.Uint64              // numbers writes and deadlines in order

	mu      sync.Mutex // guards the fields below; see lock and unlock
	streak  streak
	closed  bool
	held    *contents[K, V]
	left    []departure[K, V] // callbacks that the lock's holder owes
	loop    loop
	flights map[K]*flight[V]
	counts  writeCounters
}

// New returns an empty cache whose eviction loop is running. It refuses
// meaningless options with an error that names the field.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	realTime := opts.Clock == nil
	if realTime {
		opts.Clock = clock.New()
	}
	opts.TTL = cmp.Or(opts.TTL, Forever)
	opts.Interval = cmp.Or(opts.Interval, time.Second)
	opts.Workers = cmp.Or(opts.Workers, 1)
	if opts.Max == 0 && opts.MaxCost == 0 {
		opts.MaxStrategy = policies.NoAdd // never full, so keep no order
	}
	c := &Cache[K, V]{
		opts:     opts,
		realTime: realTime,
		start:    opts.Clock.Now(),
		seed:     maphash.MakeSeed(),
		reads:    new(readCounters),
		loop:     loop{armedFor: never, lastTick: origin},
	}
	if opts.Cost == nil && !opts.Sliding { // which a write in place could not serve
		c.word = wordKindOf[V]()
	}
	c.install(c.newContents())
	return c, nil
}

// Close stops the eviction loop, cancels loads, and waits for the running
// callbacks of both. Afterwards writes fail with [ErrClosed] and reads miss.
//
// Close fires no callbacks for the items that it drops: call
// [Cache.RemoveAll] first for that. It may be called twice, but not from a
// callback.
func (c *Cache[K, V]) Close() {
	c.lock()
	c.closed = true
	for _, timer := range [...]*clock.Timer{c.loop.timer, c.streak.timer} {
		if timer != nil {
			timer.Stop()
		}
	}
	for _, f := range c.flights {
		f.cancel()
	}
	c.unlock()

	c.running.Wait()

	c.lock()
	c.install(c.newContents())
	c.unlock()
}

func (c *Cache[K, V]) hash(key K) uint64 { return maphash.Comparable(c.seed, key) }
