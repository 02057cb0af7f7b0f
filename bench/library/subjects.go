package main

import (
	"context"
	"runtime"
	"time"

	"github.com/Yiling-J/theine-go"
	"github.com/dgraph-io/ristretto/v2"
	"github.com/jellydator/ttlcache/v3"
	"github.com/maypok86/otter/v2"
	gocache "github.com/patrickmn/go-cache"
	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

// setup is what every cache is given.
type setup struct {
	slots    int
	ttl      time.Duration
	onExpiry func(value int) // nil except in the lateness section
}

// cache adapts each library at the same cost: one call through a func value.
type cache struct {
	get    func(key string) bool
	set    func(key string, value int)
	settle func() // waits for buffered writes; nil if there are none
	close  func()
}

type subject struct {
	name    string
	evicts  bool
	expires bool
	open    func(setup) cache
}

// subjects lists otter first: it is the yardstick.
func subjects() []subject {
	all := []subject{{"otter", true, true, openOtter}}
	for _, s := range []policies.Strategy{
		policies.NoAdd, policies.OldestFirst, policies.NewestFirst, policies.S3FIFO, policies.ClosestTTL, policies.LRU,
	} {
		all = append(all, subject{"cacher " + s.String(), s != policies.NoAdd, true, func(o setup) cache { return openCacher(s, o) }})
	}
	return append(all,
		subject{"theine", true, true, openTheine},
		subject{"ristretto", true, true, openRistretto},
		subject{"ttlcache", true, true, openTTLCache},
		subject{"go-cache", false, true, openGoCache},
		subject{"xsync map and a clock", false, false, openXsync},
	)
}

func openCacher(s policies.Strategy, o setup) cache {
	opts := cacher.Options[string, int]{Max: o.slots, MaxStrategy: s, TTL: o.ttl, Interval: time.Millisecond}
	if o.onExpiry != nil {
		opts.OnTimeout = func(t cacher.Timeout[string, int]) cacher.Verdict { o.onExpiry(t.Value); return t.Expire() }
	}
	c := must(cacher.New(opts))
	return cache{
		get:   func(key string) bool { _, ok := c.Get(key); return ok },
		set:   func(key string, value int) { check(c.Set(key, value, cacher.DefaultTTL)) },
		close: c.Close,
	}
}

func openOtter(o setup) cache {
	opts := &otter.Options[string, int]{MaximumSize: o.slots, ExpiryCalculator: otter.ExpiryWriting[string, int](o.ttl)}
	if o.onExpiry != nil {
		opts.OnDeletion = func(e otter.DeletionEvent[string, int]) { o.onExpiry(e.Value) }
	}
	c := otter.Must(opts)
	return cache{
		get:    func(key string) bool { _, ok := c.GetIfPresent(key); return ok },
		set:    func(key string, value int) { c.Set(key, value) },
		settle: c.CleanUp,
		close:  func() { c.StopAllGoroutines() },
	}
}

func openTheine(o setup) cache {
	b := theine.NewBuilder[string, int](int64(o.slots))
	if o.onExpiry != nil {
		b = b.RemovalListener(func(_ string, value int, _ theine.RemoveReason) { o.onExpiry(value) })
	}
	c := must(b.Build())
	return cache{
		get:    func(key string) bool { _, ok := c.Get(key); return ok },
		set:    func(key string, value int) { c.SetWithTTL(key, value, 1, o.ttl) },
		settle: c.Wait,
		close:  c.Close,
	}
}

func openRistretto(o setup) cache {
	config := &ristretto.Config[string, int]{
		NumCounters: 10 * int64(o.slots), MaxCost: int64(o.slots), BufferItems: 64, IgnoreInternalCost: true,
	}
	if o.onExpiry != nil {
		config.TtlTickerDurationInSec = 1 // its shortest
		config.OnEvict = func(it *ristretto.Item[int]) { o.onExpiry(it.Value) }
	}
	c := must(ristretto.NewCache(config))
	return cache{
		get:    func(key string) bool { _, ok := c.Get(key); return ok },
		set:    func(key string, value int) { c.SetWithTTL(key, value, 1, o.ttl) },
		settle: c.Wait,
		close:  c.Close,
	}
}

func openTTLCache(o setup) cache {
	c := ttlcache.New(
		ttlcache.WithTTL[string, int](o.ttl),
		ttlcache.WithCapacity[string, int](uint64(o.slots)),
		ttlcache.WithDisableTouchOnHit[string, int](), // reads move no deadline in the others either
	)
	if o.onExpiry != nil {
		c.OnEviction(func(_ context.Context, _ ttlcache.EvictionReason, it *ttlcache.Item[string, int]) {
			o.onExpiry(it.Value())
		})
	}
	go c.Start()
	return cache{
		get:   func(key string) bool { return c.Get(key) != nil },
		set:   func(key string, value int) { c.Set(key, value, ttlcache.DefaultTTL) },
		close: c.Stop,
	}
}

func openGoCache(o setup) cache {
	janitor := time.Minute // each run scans every item, so it is short only where lateness counts
	if o.onExpiry != nil {
		janitor = 10 * time.Millisecond
	}
	c := gocache.New(o.ttl, janitor)
	if o.onExpiry != nil {
		c.OnEvicted(func(_ string, value any) { o.onExpiry(value.(int)) })
	}
	return cache{
		get:   func(key string) bool { _, ok := c.Get(key); return ok },
		set:   func(key string, value int) { c.SetDefault(key, value) },
		close: func() { c.Flush(); runtime.KeepAlive(c) }, // its finalizer would stop the janitor
	}
}

// openXsync is no cache, but the floor for one built on that map: it has no
// limit, no order and no expiry.
func openXsync(o setup) cache {
	type item struct {
		value    int
		deadline time.Duration
	}
	m, start := xsync.NewMap[string, *item](), time.Now()
	return cache{
		get:   func(key string) bool { it, ok := m.Load(key); return ok && time.Since(start) < it.deadline },
		set:   func(key string, value int) { m.Store(key, &item{value, time.Since(start) + o.ttl}) },
		close: func() {},
	}
}

func (c cache) wait() {
	if c.settle != nil {
		c.settle()
	}
}

// fill writes every key, slowly enough that no write buffer drops any.
func (c cache) fill(keys []string) {
	for i, key := range keys {
		if c.set(key, i); i%1000 == 0 {
			c.wait()
		}
	}
	c.wait()
}
