package cacher

import (
	"errors"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
)

// claim is an item that a worker is to time out.
type claim[K comparable, V any] struct {
	item     *item[K, V]
	stamp    timeline.Stamp
	deadline time.Time
	own      func(Timeout[K, V]) Verdict
	final    bool // it has reached MaxAge
}

// asked is an item whose timeout callback is running. A Touch or an Update may have put
// another in its place that is the same to the user.
type asked[K comparable, V any] struct{ claimed, current *item[K, V] }

// claim takes an item that the shard's timeline named as next. It needs loop.mu, and the
// shard's lock as do the three functions after it.
func (c *Cache[K, V]) claim(s *shard[K, V], it *item[K, V], stamp timeline.Stamp) claim[K, V] {
	s.timeline.Claim(&it.Entry)
	s.timeouts++
	s.asking = append(s.asking, asked[K, V]{it, it})
	deadline, maxAge := c.loop.wallAnchor.Add(time.Duration(it.Deadline()-origin)), c.maxAgeOf(it)
	return claim[K, V]{it, stamp, deadline, c.hooksOf(it).onTimeout, maxAge != never && maxAge <= c.now()}
}

func (s *shard[K, V]) isAsking(it *item[K, V]) bool {
	return slices.ContainsFunc(s.asking, func(a asked[K, V]) bool { return a.current == it })
}

func (s *shard[K, V]) stillAsking(old, it *item[K, V]) {
	for i := range s.asking {
		if s.asking[i].current == old {
			s.asking[i].current = it
		}
	}
}

func (s *shard[K, V]) doneAsking(it *item[K, V]) {
	i := slices.IndexFunc(s.asking, func(a asked[K, V]) bool { return a.claimed == it })
	s.asking = slices.Delete(s.asking, i, i+1)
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
	if cl.own == nil && c.opts.OnTimeout == nil {
		return
	}
	key := it.copyOfKey()
	verdict := c.ask(cl.own, Timeout[K, V]{key, it.value, cl.deadline, cl.final})
	if !cl.final {
		v = c.interpret(key, it, verdict)
	}
}

// ask runs the item's timeout callback and then the global one, and returns the
// verdict that prevails. No lock may be held.
func (c *Cache[K, V]) ask(own func(Timeout[K, V]) Verdict, t Timeout[K, V]) (verdict Verdict) {
	if c.opts.OnTimeout != nil {
		defer c.guard(t.Key, func() { // deferred as in announce
			if second := c.opts.OnTimeout(t); verdict.kind < renew && second.kind != expire {
				verdict = second
			}
		})
	}
	if own != nil {
		c.guard(t.Key, func() { verdict = own(t) })
	}
	return verdict
}

// interpret may call Options.Cost and Options.TTLFunc, so no lock may be held.
func (c *Cache[K, V]) interpret(key K, it *item[K, V], v Verdict) (typed typedVerdict[K, V]) {
	if v.with == nil {
		return typedVerdict[K, V]{kind: v.kind, ttl: v.ttl}
	}
	c.guard(key, func() {
		with, ok := v.with.(*renewal[K, V])
		if !ok {
			panic("the verdict was made by a Timeout of other key or value types")
		}
		if v.kind == renew {
			typed = typedVerdict[K, V]{kind: renew, ttl: v.ttl, hooks: with.hooks}
			return
		}
		ttl := v.ttl
		if ttl == DefaultTTL && c.opts.TTLFunc == nil {
			ttl = it.TTL()
		}
		if fresh, err := c.newItem(key, with.value, ttl, hookSet[K, V]{}); err == nil {
			typed = typedVerdict[K, V]{kind: refresh, fresh: fresh}
		}
	})
	return typed
}

// apply carries out the verdict, unless a write came first. It takes the shard's lock.
func (c *Cache[K, V]) apply(cl claim[K, V], v typedVerdict[K, V]) {
	var w change[K, V]
	w.begin(c, cl.item.key(), cl.item.hash())
	defer w.end()
	defer w.shard.doneAsking(cl.item)
	for w.old == cl.item && w.shard.timeline.StillClaimed(&w.old.Entry, cl.stamp) {
		if !errors.Is(w.obey(v), errLookAgain) {
			return
		}
	}
}

// obey may fail with errLookAgain.
func (w *change[K, V]) obey(v typedVerdict[K, V]) error {
	switch v.kind {
	case keep:
		w.keep()
		w.overtakeLoads(w.old)
	case renew:
		w.restart(v.ttl, v.hooks)
		w.overtakeLoads(w.old)
	case refresh:
		err := w.put(w.c.withHooks(v.fresh, w.c.hooksOf(w.old)), replacing)
		if errors.Is(err, ErrFull) {
			w.drop(Expired)
		}
		return err
	case expire:
		w.drop(Expired)
	}
	return nil
}
