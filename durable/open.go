package durable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/dispatcher"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/internal/store"
)

// backend is what a cache runs on, besides its options. Only tests change it.
type backend struct {
	memory     memstore.Options
	redis      redisstore.Options
	claimAhead time.Duration // on Redis
}

func defaultBackend() backend {
	return backend{
		memory:     memstore.Options{LockTimeout: time.Second}, // time for a process that was killed to end
		redis:      redisstore.Options{Prefix: store.DefaultPrefix, Timeout: 2 * time.Second, Lease: 12 * time.Second},
		claimAhead: dispatcher.DefaultClaimAhead,
	}
}

// firstCallAfter is for programs whose Options.OnTimeout uses the variable that Open's result is assigned to. That is a
// data race, which this only makes unlikely to strike, and which Start avoids.
const firstCallAfter = 10 * time.Millisecond

// Open opens a cache, and starts calling back for what is due, so whatever the callback uses must
// be ready. If that is the cache itself, give the callback to [Cache.Start] instead. ctx bounds only the attempt to reach Redis. Close the cache when done.
func Open[V any](ctx context.Context, o Options[V]) (*Cache[V], error) {
	if err := errors.Join(o.validate(), ctx.Err()); err != nil {
		return nil, err
	}
	c, err := open(ctx, o, defaultBackend())
	if err == nil && o.Dir == "" && o.Redis == "" {
		c.options.Logger.Warn("neither Options.Dir nor Options.Redis is set, so the timeouts end with the process")
	}
	return c, err
}

func open[V any](ctx context.Context, o Options[V], b backend) (*Cache[V], error) {
	codec, err := snapshot.NewCodec[V]()
	if err != nil {
		return nil, fmt.Errorf("durable: values of this type cannot be stored: %w", err)
	}
	c := &Cache[V]{options: o.withDefaults(), codec: codec, clock: cmp.Or(o.Clock, clock.New())}
	c.codec.Lacks = c.lacks
	c.warnOfZeroTTL.Store(o.TTL == 0)
	o = c.options
	calls := dispatcher.Config{Call: c.call, Settled: c.settled, Stuck: c.stuck, Concurrency: o.Workers, Clock: o.Clock}
	config := store.Config{
		Name: o.Name, Slots: o.Max, MaxBytes: o.MaxBytes, Hooks: callback, Program: true,
		// A timeout that a write has displaced has lost its room to that write, and is bounded by these alone.
		MaxPending: 2 * min(cmp.Or(o.Max, math.MaxInt), math.MaxInt32/2), MaxPendingBytes: min(2*o.MaxBytes, store.Unlimited),
		Due:     func() { c.dispatcher.Wake() },
		Dropped: func(string, string) {}, // only a webhook's deliveries are, and only by cacherd
		NoRoom: func(_, id string) {
			c.logLimited(&c.failures, slog.LevelError, "the store has no room for the value of a Refresh, so the callback will run again", slog.String("id", id))
		},
	}
	if o.Redis != "" {
		calls.ClaimAhead, calls.Lease, calls.StartWithin = b.claimAhead, b.redis.Lease, b.redis.Lease/2
	}
	if c.dispatcher = dispatcher.New(calls); o.Redis != "" {
		err = c.openRedis(ctx, config, b.redis)
	} else {
		err = c.openMemory(config, b.memory)
	}
	if err != nil {
		return nil, public(err)
	}
	if o.OnTimeout == nil {
		return c, nil
	}
	if c.onTimeout.Store(&o.OnTimeout); o.Clock != nil {
		c.dispatcher.Start(c.store)
	} else {
		time.AfterFunc(firstCallAfter, func() { c.dispatcher.Start(c.store) })
	}
	return c, nil
}

// Start gives the callback to a cache that was opened without one, and starts calling back for what is due. See
// [Options.OnTimeout]. It is refused if the cache has a callback already, or has been stopped.
func (c *Cache[V]) Start(onTimeout func(context.Context, Timeout[V]) (Verdict, error)) error {
	switch {
	case c.closed.Load():
		return cacher.ErrClosed
	case onTimeout == nil:
		return errors.New("durable: Start needs a callback")
	case c.stopped.Load():
		return errors.New("durable: the cache has been stopped, and cannot start again")
	case !c.onTimeout.CompareAndSwap(nil, &onTimeout):
		return errors.New("durable: the cache has a callback already")
	}
	c.dispatcher.Start(c.store)
	return nil
}

func (c *Cache[V]) openMemory(config store.Config, m memstore.Options) error {
	o := c.options
	config.Interval = time.Millisecond // ticks with nothing due are slept through
	m.DataDir, m.StartGrace = o.Dir, o.StartGrace
	m.Journal.SyncEvery, m.Journal.Salvage = o.Fsync, o.Salvage
	m.Journal.Linger = 2 * time.Millisecond // nobody waits for the record of an answer
	s, recovered, err := memstore.Open(memstore.Config{Config: config, Options: m, Clock: o.Clock, Logger: o.Logger})
	if err != nil {
		return err
	}
	if err := s.Start(recovered.Snapshot, false); err != nil {
		s.Close()
		return err
	}
	c.store, c.shutdown = s, s.Shutdown
	return nil
}

func (c *Cache[V]) openRedis(ctx context.Context, config store.Config, r redisstore.Options) error {
	config.Interval = 10 * time.Millisecond                        // after a write, each tick costs a script
	config.Events = events.Limits{Count: 100_000, Bytes: 64 << 20} // kept only while a cacherd is there to read them
	o := c.options
	r.URL, r.Shards, r.Logger, r.TestClock = o.Redis, o.Shards, o.Logger, o.Clock
	r.Login, r.Grace = o.Credentials, o.StartGrace
	s, err := redisstore.New(ctx, config, r)
	if err != nil {
		return err
	}
	c.store, c.shutdown = s, sync.OnceValue(func() error { s.Close(); return nil })
	return nil
}

// Stop starts no more callbacks in this process, and waits for those that are running. The cache can still be
// used. So to shut down caches whose callbacks write to each other, stop them all and then close them.
//
// If ctx ends first, Stop ends the callbacks' contexts and returns ctx's error. Timeouts that did not finish run
// again later. Stop may be called twice, but not from a callback.
func (c *Cache[V]) Stop(ctx context.Context) error {
	if c.stopped.Store(true); c.closed.Load() {
		return nil
	}
	cutOff := c.dispatcher.Close(ctx)
	_, _ = c.store.Claim(ctx, nil) // which tells the store that this process takes no more
	return cutOff
}

// Close is [Cache.Stop], and then closes the store, even if ctx has ended. Until then the cache can be used; afterwards
// every call fails with [cacher.ErrClosed]. Close may be called twice, but not from a callback.
func (c *Cache[V]) Close(ctx context.Context) error {
	cutOff := c.Stop(ctx)
	c.closed.Store(true)
	if err := c.shutdown(); err != nil {
		return errors.Join(cutOff, public(err))
	}
	return cutOff
}
