package cacher

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cacherkit/cacherkit/internal/eviction"
)

// item is one stored value. An overwrite makes a new item, so reads need no
// lock. The one exception is a value that is a word: see valueOf.
type item[K comparable, V any] struct {
	eviction.Node // first, for itemOf; Pos is the item's place in its lane

	_ [0]atomic.Int64 // aligns ttl and due on 32-bit machines

	seq  uint64 // the place in write order
	more atomic.Pointer[extra[K, V]]
	// Once the item is stored, ttl and due are accessed atomically. They are
	// plain integers because an atomic store before that is slow and needless.
	ttl int64

	// What a read needs comes last and together, to span fewer cache lines.

	// due is the deadline, or its complement once the item is sealed: known to
	// be overdue, and beyond the reach of a sliding Get that is under way.
	due   int64
	key   K
	value V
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
	due := it.dueWord()
	return max(due, ^due)
}

// dueWord is the deadline, but negative, and so long past, if the item is sealed.
func (it *item[K, V]) dueWord() instant { return instant(atomic.LoadInt64(&it.due)) }

func (it *item[K, V]) swapDue(from, to instant) bool {
	return atomic.CompareAndSwapInt64(&it.due, int64(from), int64(to))
}

func (it *item[K, V]) ownTTL() time.Duration { return time.Duration(atomic.LoadInt64(&it.ttl)) }

// live reports whether there is an item and it is not overdue.
func (it *item[K, V]) live(now instant) bool {
	return it != nil && (now < it.dueWord() || it.kept())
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
		return it.ownTTL()
	}
	return ttl
}
