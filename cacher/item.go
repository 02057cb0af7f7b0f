package cacher

import (
	"cmp"
	"errors"
	"fmt"
	"time"
	"unsafe"

	"github.com/cacherkit/cacherkit/cacher/internal/eviction"
	"github.com/cacherkit/cacherkit/cacher/internal/layout"
	"github.com/cacherkit/cacherkit/cacher/internal/timeline"
	"github.com/cacherkit/cacherkit/internal/budget"
)

// item is one stored value, and the nodes that put it in order. Its key and value never change:
// an overwrite makes a new item, so reads need no lock.
//
// Its allocation also has its key, and before it first its hooks, if hasHooks is set, and then
// its measures, if the cache has Cost or MaxAge.
type item[K comparable, V any] struct {
	written int64 // the place in write order
	timeline.Entry
	order eviction.Node
	value V
}

type measures struct {
	cost   int64
	maxAge instant // when the value reaches it
}

type hooksAndMeasures[K comparable, V any] struct {
	hookSet[K, V]
	measures
}

// The bits of an item's Flags, which need its shard's lock.
const (
	hasHooks   = 1 << iota
	neverStale // it fell due in a snapshot
)

var errNaNKey = errors.New("cacher: the key holds a NaN, so it could never be found")

// newItem calls Options.Cost and Options.TTLFunc. The item's TTL starts when it is stored.
func (c *Cache[K, V]) newItem(key K, value V, ttl time.Duration, hooks hookSet[K, V]) (*item[K, V], error) {
	if key != key { // true for NaN
		return nil, errNaNKey
	}
	var cost int64
	if c.opts.Cost != nil {
		if cost = c.opts.Cost(key, value); cost < 0 {
			return nil, fmt.Errorf("cacher: Options.Cost returned %d, and must not be negative", cost)
		}
	}
	if ttl == DefaultTTL && c.opts.TTLFunc != nil {
		ttl = positiveOrOverdue(c.opts.TTLFunc(key, value))
	}
	it := c.allocate(key, measures{cost, never}, hooks)
	it.value = value
	it.order.Init(c.hash(key))
	it.Init(timeline.Stamp{}, cmp.Or(ttl, c.opts.TTL))
	return it, nil
}

// allocate returns an item that has no value or deadline yet.
func (c *Cache[K, V]) allocate(key K, m measures, hooks hookSet[K, V]) (it *item[K, V]) {
	var keyLen uint8
	switch {
	case hooks.empty() && c.measured:
		it, keyLen = layout.New[item[K, V]](m, key, c.stringKeys)
	case hooks.empty():
		it, keyLen = layout.New[item[K, V]](struct{}{}, key, c.stringKeys)
	case c.measured:
		it, keyLen = layout.New[item[K, V]](hooksAndMeasures[K, V]{hooks, m}, key, c.stringKeys)
	default:
		it, keyLen = layout.New[item[K, V]](hooks, key, c.stringKeys)
	}
	if it.KeyLen = keyLen; !hooks.empty() {
		it.Flags = hasHooks
	}
	return it
}

// key may point into the item. A user gets copyOfKey, which keeps no value alive.
func (it *item[K, V]) key() K       { return layout.Key[K](it, it.KeyLen) }
func (it *item[K, V]) copyOfKey() K { return layout.CopyOfKey[K](it, it.KeyLen) }

// withHooks gives the item other hooks. If it has no room for them, withHooks
// returns a copy that has, and is in no order.
func (c *Cache[K, V]) withHooks(it *item[K, V], hooks hookSet[K, V]) *item[K, V] {
	if it.Flags&hasHooks != 0 {
		*c.hookSpace(it) = hooks
		return it
	}
	if hooks.empty() {
		return it
	}
	wider := c.allocate(it.key(), c.measuresOf(it), hooks)
	wider.written, wider.value = it.written, it.value
	wider.order.Init(it.hash())
	wider.Init(timeline.Stamp{}, it.TTL())
	return wider
}

func (c *Cache[K, V]) hookSpace(it *item[K, V]) *hookSet[K, V] {
	if c.measured {
		return &layout.Before[hooksAndMeasures[K, V]](it).hookSet
	}
	return layout.Before[hookSet[K, V]](it)
}

func (c *Cache[K, V]) hooksOf(it *item[K, V]) hookSet[K, V] {
	if it.Flags&hasHooks == 0 {
		return hookSet[K, V]{}
	}
	return *c.hookSpace(it)
}

func (c *Cache[K, V]) measuresOf(it *item[K, V]) measures {
	if !c.measured {
		return measures{maxAge: never}
	}
	return *layout.Before[measures](it)
}

// sizeOf is zero for nil.
func (c *Cache[K, V]) sizeOf(it *item[K, V]) budget.Size {
	if it == nil {
		return budget.Size{}
	}
	return budget.Size{Items: 1, Cost: c.measuresOf(it).cost}
}

func (c *Cache[K, V]) maxAgeOf(it *item[K, V]) instant { return c.measuresOf(it).maxAge }

// start gives an item that is not shared yet its place in write order, its MaxAge, and a
// deadline no later than that. It returns the deadline.
func (c *Cache[K, V]) start(it *item[K, V], due timeline.Stamp, written instant) instant {
	if c.opts.MaxAge != Forever {
		layout.Before[measures](it).maxAge = written.Add(c.opts.MaxAge)
		due.At = min(due.At, c.maxAgeOf(it))
	}
	it.written, it.Guarded = due.Order, c.awaitsVerdict(it)
	it.Init(due, it.TTL())
	return due.At
}

func (it *item[K, V]) hash() uint32 { return it.order.Hash() }

// live reports whether there is an item and it is not overdue. It needs the shard's lock.
func (it *item[K, V]) live(now instant) bool { return it != nil && !it.Overdue(now) }

func (it *item[K, V]) valueOrZero() (value V) {
	if it != nil {
		value = it.value
	}
	return value
}

// sameValue reports whether both are nil, or come from the same write.
func (it *item[K, V]) sameValue(other *item[K, V]) bool {
	return it == other || it != nil && other != nil && it.written == other.written
}

// The functions below return the item that embeds a node, or nil for nil.

func itemOfEntry[K comparable, V any](e *timeline.Entry) *item[K, V] {
	return itemAround[K, V](unsafe.Pointer(e), unsafe.Offsetof(item[K, V]{}.Entry))
}

func itemOfOrder[K comparable, V any](n *eviction.Node) *item[K, V] {
	return itemAround[K, V](unsafe.Pointer(n), unsafe.Offsetof(item[K, V]{}.order))
}

func itemAround[K comparable, V any](field unsafe.Pointer, offset uintptr) *item[K, V] {
	if field == nil {
		return nil
	}
	return (*item[K, V])(unsafe.Add(field, -int(offset)))
}
