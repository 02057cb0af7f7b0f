package main

import (
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

// value is 32 bytes with a pointer in them, as a session or an order would be.
type value struct {
	owner   string
	id, sum int64
}

// setup is what every cache is given.
type setup struct {
	slots    int // 0 for no limit
	ttl      time.Duration
	sliding  bool // reads restart the TTL
	touching bool // touch will be called
	varied   bool // setFor will be given TTLs of its own
	costed   bool // the limit is one of cost, and each item costs 1
	prompt   bool // timeouts should come as soon as they can
	onExpiry func(value)
}

// cache adapts each library at the same cost: one call through a func value.
// Only get, set and close are there for every library.
type cache struct {
	get       func(key string) bool
	set       func(key string, v value)
	setFor    func(key string, v value, ttl time.Duration)
	setHooked func(key string, v value, ttl time.Duration) // nil where there are no per-item hooks
	touch     func(key string)
	remove    func(key string)
	settle    func() // waits for buffered writes
	close     func()
}

type subject struct {
	name string
	open func(setup) cache
}

func cacherWith(s policies.Strategy) subject {
	return subject{"cacher " + s.String(), func(o setup) cache { return openCacher(s, o) }}
}

var (
	ours        = cacherWith(policies.S3FIFO) // without a limit, the strategy plays no part
	exactOrders = []subject{
		cacherWith(policies.OldestFirst), cacherWith(policies.NewestFirst), cacherWith(policies.ClosestTTL), cacherWith(policies.LRU),
	}
)

// start opens the cache with an expiry callback, as every job has one.
func (s subject) start(o setup) cache {
	if o.onExpiry == nil {
		o.onExpiry = func(value) {}
	}
	c := s.open(o)
	if c.setHooked == nil {
		c.setHooked = c.setFor
	}
	return c
}

func openCacher(s policies.Strategy, o setup) cache {
	onTimeout := func(t cacher.Timeout[string, value]) cacher.Verdict {
		o.onExpiry(t.Value)
		return t.Expire()
	}
	opts := cacher.Options[string, value]{Max: o.slots, MaxStrategy: s, TTL: o.ttl, Sliding: o.sliding, OnTimeout: onTimeout}
	if o.costed {
		opts.Max, opts.MaxCost, opts.Cost = 0, int64(o.slots), func(string, value) int64 { return 1 }
	}
	if o.prompt {
		opts.Interval = time.Millisecond
	}
	c := must(cacher.New(opts))
	return cache{
		get:       func(key string) bool { _, ok := c.Get(key); return ok },
		set:       func(key string, v value) { check(c.Set(key, v, cacher.DefaultTTL)) },
		setFor:    func(key string, v value, ttl time.Duration) { check(c.Set(key, v, ttl)) },
		setHooked: func(key string, v value, ttl time.Duration) { check(c.Set(key, v, ttl, cacher.OnTimeout(onTimeout))) },
		touch:     func(key string) { c.Touch(key, cacher.DefaultTTL) },
		remove:    func(key string) { c.Remove(key) },
		close:     c.Close,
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
		c.set(key, value{owner: "someone", id: int64(i), sum: int64(time.Hour)}) // see varied in openOtter
		if i%1000 == 0 {
			c.wait()
		}
	}
	c.wait()
}
