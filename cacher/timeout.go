package cacher

import (
	"cmp"
	"errors"
	"time"

	"github.com/cacherkit/cacherkit/internal/timeline"
)

// claim is an item that a worker is to time out.
type claim[K comparable, V any] struct {
	item  *item[K, V]
	stamp timeline.Stamp
	own   func(Timeout[K, V]) Verdict
}

// typedVerdict is a Verdict with its types restored.
type typedVerdict[K comparable, V any] struct {
	kind  verdictKind
	ttl   time.Duration
	hooks []Hook[K, V]
	fresh *item[K, V] // for refresh
}

// timeOut asks for the item's verdict, and applies it. No lock may be held.
func (c *Cache[K, V]) timeOut(cl claim[K, V]) {
	it := cl.item
	var v typedVerdict[K, V]
	defer func() { c.apply(cl, v) }() // deferred, so that runtime.Goexit in a callback means Expire
	v = c.interpret(it, c.ask(cl.own, Timeout[K, V]{it.Key, it.value, c.timeOf(cl.stamp.At), false}))
}

// ask runs the item's timeout callback and then the global one, and returns the
// verdict that prevails. No lock may be held.
func (c *Cache[K, V]) ask(own func(Timeout[K, V]) Verdict, t Timeout[K, V]) Verdict {
	var first, second Verdict
	if own != nil {
		c.guard(t.Key, func() { first = own(t) })
	}
	if c.opts.OnTimeout != nil {
		c.guard(t.Key, func() { second = c.opts.OnTimeout(t) })
	}
	if first.kind >= renew || second.kind == expire {
		return first
	}
	return second
}

// interpret may call Options.Cost, so no lock may be held.
func (c *Cache[K, V]) interpret(it *item[K, V], v Verdict) (typed typedVerdict[K, V]) {
	if v.with == nil {
		return typedVerdict[K, V]{kind: v.kind, ttl: v.ttl}
	}
	c.guard(it.Key, func() {
		with, ok := v.with.(*renewal[K, V])
		if !ok {
			panic("the verdict was made by a Timeout of other key or value types")
		}
		if v.kind == renew {
			typed = typedVerdict[K, V]{kind: renew, ttl: v.ttl, hooks: with.hooks}
		} else if fresh, err := c.newItem(it.Key, with.value, cmp.Or(v.ttl, it.TTL()), hookSet[K, V]{}); err == nil {
			typed = typedVerdict[K, V]{kind: refresh, fresh: fresh}
		}
	})
	return typed
}

// apply carries out the verdict, unless a write came first. It takes the shard's lock.
func (c *Cache[K, V]) apply(cl claim[K, V], v typedVerdict[K, V]) {
	var w change[K, V]
	w.begin(c, cl.item.Key, cl.item.hash())
	defer w.end()
	s := w.shard
	for w.old == cl.item && s.timeline.StillClaimed(&w.old.Entry, cl.stamp) {
		switch v.kind {
		case keep:
			s.overtakeLoad(w.key) // a live key has no load that could still be stored
			s.timeline.Keep(&w.old.Entry)
			c.wakeLoop(s, cl.stamp.At, w.now)
		case renew:
			s.overtakeLoad(w.key)
			w.restart(v.ttl, v.hooks)
		case refresh:
			if err := w.put(c.withHooks(v.fresh, c.hooksOf(w.old)), refreshing); errors.Is(err, errLookAgain) {
				continue
			} else if err != nil {
				w.drop(Expired)
			}
		case expire:
			w.drop(Expired)
		}
		return
	}
}
