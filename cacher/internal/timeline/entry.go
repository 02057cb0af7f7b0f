package timeline

import (
	"cmp"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cacherkit/cacherkit/cacher/internal/queue"
)

// Entry is embedded in what has a deadline. Deadline, TTL, Movable and Extend
// are safe at any time. The rest needs the lock that guards its Timeline.
type Entry struct {
	_     [0]atomic.Int64 // aligns the words below on 32-bit machines
	node  queue.Node      // first, for entryOf
	place place
	// Guarded hides an overdue entry from FirstOverdue. Set it before the entry is
	// on a timeline, or else through Reset.
	Guarded bool
	// Flags and KeyLen are for the owner's use. They occupy what would be padding.
	Flags, KeyLen uint8

	// These are accessed atomically once the entry is shared. They are plain
	// integers because an atomic store before that is slow and needless.
	ttl   int64
	order int64 // see packOrder
	due   int64 // the deadline, or its complement while it is pinned against Extend
}

func entryOf(n *queue.Node) *Entry { return (*Entry)(unsafe.Pointer(n)) }

// Init sets the deadline of an entry that is not shared yet.
func (e *Entry) Init(s Stamp, ttl time.Duration) {
	e.ttl, e.order, e.due = int64(ttl), packOrder(s, ttl), int64(s.At)
}

func (e *Entry) set(due Instant, s Stamp, ttl time.Duration) {
	atomic.StoreInt64(&e.ttl, int64(ttl))
	atomic.StoreInt64(&e.order, packOrder(s, ttl))
	atomic.StoreInt64(&e.due, int64(due))
}

// packOrder returns 0 for an order that is the instant at which the TTL started.
// Extending such an entry then writes one cache line, not two.
func packOrder(s Stamp, ttl time.Duration) int64 {
	if s.Order == int64(s.At)-int64(ttl) {
		return 0
	}
	return s.Order
}

// Deadline returns the deadline.
func (e *Entry) Deadline() Instant {
	due := Instant(atomic.LoadInt64(&e.due))
	return max(due, ^due)
}

// TTL returns the duration that was set with the deadline.
func (e *Entry) TTL() time.Duration { return time.Duration(atomic.LoadInt64(&e.ttl)) }

// Movable returns the deadline if Extend may move it.
func (e *Entry) Movable() (Instant, bool) {
	due := Instant(atomic.LoadInt64(&e.due))
	return due, due >= 0
}

// Extend moves the deadline later, unless it has been changed or pinned since
// Movable returned from. The timeline learns of that when the old one comes up.
func (e *Entry) Extend(from Instant, to Stamp) bool {
	if order := packOrder(to, e.TTL()); order != atomic.LoadInt64(&e.order) {
		atomic.StoreInt64(&e.order, order)
	}
	return atomic.CompareAndSwapInt64(&e.due, int64(from), int64(to.At))
}

// Pin makes Extend fail until the deadline is set again, and returns that.
func (e *Entry) Pin() Instant { return e.pin().At }

// pin is Pin, and returns the stamp.
func (e *Entry) pin() Stamp {
	for {
		due := atomic.LoadInt64(&e.due)
		if due < 0 || atomic.CompareAndSwapInt64(&e.due, due, ^due) {
			at := max(due, ^due)
			return Stamp{Instant(at), cmp.Or(atomic.LoadInt64(&e.order), at-int64(e.TTL()))}
		}
	}
}

// Overdue reports whether the deadline has come, and the entry is not kept. Once
// it has said so, no Extend that is under way can undo that.
func (e *Entry) Overdue(now Instant) bool {
	switch e.place {
	case nowhere, later, soon:
		return e.Deadline() <= now && e.pin().At <= now
	default:
		return e.place.isOverdue()
	}
}

// Claimed reports whether the entry is between Claim and what follows it.
func (e *Entry) Claimed() bool { return e.place == claimed || e.place == reclaimed }
