package cacher

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cacherkit/cacherkit/internal/eviction"
)

// item is one stored value. Its key and value never change, so reads need no
// lock: an overwrite makes a new item.
type item[K comparable, V any] struct {
	eviction.Node // first, for itemOf; Pos is the item's place in its lane

	key K
	// due is the deadline, or its complement once the item is sealed: known to
	// be overdue, and beyond the reach of a sliding Get that is under way.
	due   atomic.Int64
	value V
	ttl   atomic.Int64
	seq   uint64 // the place in write order
	more  atomic.Pointer[extra[K, V]]
}

// extra is what most items do without.
type extra[K comparable, V any] struct {
	hooks  hookSet[K, V] // guarded by Cache.mu
	cost   int64
	slid   atomic.Uint64 // Cache.seq at the last sliding Get
	hooked atomic.Bool   // hooks.onTimeout is set
	kept   atomic.Bool   // live past its deadline, by a verdict
	hidden atomic.Bool   // fell due in a snapshot: not to be served stale
}

// itemOf returns the item that embeds n, or nil for nil.
func itemOf[K comparable, V any](n *eviction.Node) *item[K, V] {
	return (*item[K, V])(unsafe.Pointer(n))
}

func (it *item[K, V]) node() *eviction.Node {
	if it == nil {
		return nil
	}
	return &it.Node
}

// extra makes the item's extra on first use. It needs the lock, unless the
// item is not stored yet.
func (it *item[K, V]) extra() *extra[K, V] {
	x := it.more.Load()
	if x == nil {
		x = new(extra[K, V])
		it.more.Store(x)
	}
	return x
}

func (it *item[K, V]) deadline() instant {
	due := it.due.Load()
	if due < 0 {
		return instant(^due)
	}
	return instant(due)
}

// live reports whether there is an item and it is not overdue.
func (it *item[K, V]) live(now instant) bool {
	return it != nil && (now < instant(it.due.Load()) || it.kept())
}

func (it *item[K, V]) kept() bool {
	x := it.more.Load()
	return x != nil && x.kept.Load()
}

func (it *item[K, V]) cost() int64 {
	if x := it.more.Load(); x != nil {
		return x.cost
	}
	return 0
}

func (it *item[K, V]) hooks() hookSet[K, V] {
	if x := it.more.Load(); x != nil {
		return x.hooks
	}
	return hookSet[K, V]{}
}

func (it *item[K, V]) setHooks(hooks hookSet[K, V]) {
	if hooks.empty() && it.more.Load() == nil {
		return
	}
	x := it.extra()
	x.hooks = hooks
	x.hooked.Store(hooks.onTimeout != nil)
}

// ttlOr resolves DefaultTTL to the item's own TTL.
func (it *item[K, V]) ttlOr(ttl time.Duration) time.Duration {
	if ttl == DefaultTTL {
		return time.Duration(it.ttl.Load())
	}
	return ttl
}
