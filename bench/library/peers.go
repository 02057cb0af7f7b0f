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
)

var (
	otterPeer     = subject{"otter", openOtter}
	timersPeer    = subject{"timers", openTimers}
	ttlcachePeer  = subject{"ttlcache", openTTLCache}
	theinePeer    = subject{"theine", openTheine}
	ristrettoPeer = subject{"ristretto", openRistretto}
	goCachePeer   = subject{"go-cache", openGoCache}
)

// openOtter takes otter's fastest way to each job. OnAtomicDeletion runs under a
// lock, but starts no goroutine as OnDeletion does. A touch is a sliding read,
// which skips any move of under a second, rather than the exact SetExpiresAfter.
func openOtter(o setup) cache {
	opts := &otter.Options[string, value]{
		MaximumSize:      o.slots,
		ExpiryCalculator: otter.ExpiryWriting[string, value](o.ttl),
		OnAtomicDeletion: func(e otter.DeletionEvent[string, value]) {
			if e.Cause == otter.CauseExpiration {
				o.onExpiry(e.Value)
			}
		},
	}
	switch {
	case o.sliding, o.touching:
		opts.ExpiryCalculator = otter.ExpiryAccessing[string, value](o.ttl)
	case o.varied:
		opts.ExpiryCalculator = otter.ExpiryWritingFunc(func(e otter.Entry[string, value]) time.Duration { return time.Duration(e.Value.sum) })
	}
	c := otter.Must(opts)
	return cache{
		get: func(key string) bool { _, ok := c.GetIfPresent(key); return ok },
		set: func(key string, v value) { c.Set(key, v) },
		setFor: func(key string, v value, ttl time.Duration) {
			v.sum = int64(ttl)
			c.Set(key, v)
		},
		touch:  func(key string) { c.GetIfPresent(key) },
		remove: func(key string) { c.Invalidate(key) },
		settle: c.CleanUp,
		close:  func() { c.StopAllGoroutines() },
	}
}

func openTTLCache(o setup) cache {
	opts := []ttlcache.Option[string, value]{ttlcache.WithTTL[string, value](o.ttl), ttlcache.WithCapacity[string, value](uint64(o.slots))}
	if !o.sliding {
		opts = append(opts, ttlcache.WithDisableTouchOnHit[string, value]())
	}
	c := ttlcache.New(opts...)
	if o.prompt { // elsewhere it goes without, since it starts a goroutine for every removal
		c.OnEviction(func(_ context.Context, _ ttlcache.EvictionReason, it *ttlcache.Item[string, value]) {
			o.onExpiry(it.Value())
		})
	}
	go c.Start()
	return cache{
		get:    func(key string) bool { return c.Get(key) != nil },
		set:    func(key string, v value) { c.Set(key, v, ttlcache.DefaultTTL) },
		setFor: func(key string, v value, ttl time.Duration) { c.Set(key, v, ttl) },
		touch:  c.Touch,
		remove: c.Delete,
		close:  c.Stop,
	}
}

func openTheine(o setup) cache {
	c := must(theine.NewBuilder[string, value](int64(o.slots)).
		RemovalListener(func(_ string, v value, _ theine.RemoveReason) { o.onExpiry(v) }).Build())
	return cache{
		get:    func(key string) bool { _, ok := c.Get(key); return ok },
		set:    func(key string, v value) { c.SetWithTTL(key, v, 1, o.ttl) },
		settle: c.Wait,
		close:  c.Close,
	}
}

func openRistretto(o setup) cache {
	c := must(ristretto.NewCache(&ristretto.Config[string, value]{
		NumCounters: 10 * int64(o.slots), MaxCost: int64(o.slots), BufferItems: 64, IgnoreInternalCost: true,
		TtlTickerDurationInSec: 1, // its shortest
		OnEvict:                func(it *ristretto.Item[value]) { o.onExpiry(it.Value) },
	}))
	return cache{
		get:    func(key string) bool { _, ok := c.Get(key); return ok },
		set:    func(key string, v value) { c.SetWithTTL(key, v, 1, o.ttl) },
		settle: c.Wait,
		close:  c.Close,
	}
}

func openGoCache(o setup) cache {
	janitor := time.Minute // each run scans every item, so it is short only where lateness counts
	if o.prompt {
		janitor = 10 * time.Millisecond
	}
	c := gocache.New(o.ttl, janitor)
	c.OnEvicted(func(_ string, v any) { o.onExpiry(v.(value)) })
	return cache{
		get:   func(key string) bool { _, ok := c.Get(key); return ok },
		set:   func(key string, v value) { c.SetDefault(key, v) },
		close: func() { c.Flush(); runtime.KeepAlive(c) }, // its finalizer would stop the janitor
	}
}
