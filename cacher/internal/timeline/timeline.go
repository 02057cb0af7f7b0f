// Package timeline keeps entries in deadline order, while their deadlines may be
// moved later without a lock. It knows no clock, key, callback or limit.
package timeline

import (
	"time"

	"github.com/cacherkit/cacherkit/cacher/internal/queue"
)

// place names the queue that holds an entry:
//
//	later → soon → (overdue ⇄ postponed) → claimed → kept ⇄ reclaimed
//
// Most deadlines that move later move again before they come up. So an entry in
// later may be filed under an earlier time than its own, which is corrected when it
// reaches the top. In the other queues it is pinned, and filed under its stamp.
type place uint8

const (
	nowhere   place = iota // it has no deadline, or has been removed
	later                  //
	soon                   // due by the horizon
	overdue                // due, and counted as such
	postponed              // likewise, but set during a pass, which must not take it
	claimed                // due, and being dealt with
	keptEven               // due but live; one of these two is for the next pass,
	keptOdd                // and the other for this one
	reclaimed              // kept, and being dealt with again
	places
)

func (p place) isOverdue() bool { return p == overdue || p == postponed || p == claimed }

type (
	exactQueue  = queue.Priority[[2]int64]
	exactQueues [places - soon]exactQueue
)

// Timeline is a set of entries. It is not safe for concurrent use. Make one with [New].
type Timeline struct {
	len       uint32
	keepIn    place
	later     queue.Priority[[1]int64]
	laterFrom Instant // no filing in later is earlier
	horizon   Instant // deadlines up to here are filed exactly

	// These three are made on first use.
	open, guarded *exactQueues
	limits        *keepLimits

	weigh         func(*Entry) int64
	guardedWeight int64 // of those that are counted as overdue
}

// New returns an empty timeline. If exact is set it pins every entry, which makes
// Earliest quick and Extend useless. weigh is for GuardedWeight.
func New(exact bool, weigh func(*Entry) int64) Timeline {
	t := Timeline{laterFrom: Never, horizon: -1, keepIn: keptEven, weigh: weigh}
	if exact {
		t.horizon = Never
	}
	return t
}

// Len returns the number of entries that have a deadline.
func (t *Timeline) Len() int { return int(t.len) }

// queueOf returns the exact queue that the entry's place names.
func (t *Timeline) queueOf(e *Entry) *exactQueue {
	queues := &t.open
	if e.Guarded {
		queues = &t.guarded
	}
	if *queues == nil {
		*queues = new(exactQueues)
	}
	return &(*queues)[e.place-soon]
}

func (t *Timeline) weightOf(e *Entry) int64 {
	if e.Guarded && e.place.isOverdue() {
		return t.weigh(e)
	}
	return 0
}

// file puts an entry that is in no queue into p.
func (t *Timeline) file(e *Entry, p place, s Stamp) {
	e.place = p
	t.len++
	if p != later {
		t.queueOf(e).Push(s.key(), &e.node)
		t.guardedWeight += t.weightOf(e)
		return
	}
	t.later.Push([1]int64{int64(s.At)}, &e.node)
	if s.At < t.laterFrom {
		t.laterFrom = s.At
	}
}

// move takes an entry from one exact queue to another.
func (t *Timeline) move(e *Entry, to place) {
	s := t.filedAs(e)
	t.unfile(e)
	t.file(e, to, s)
}

func (t *Timeline) filedAs(e *Entry) Stamp {
	if e.place == later {
		return From(Instant(t.later.Key(&e.node)[0]))
	}
	return stampOf(t.queueOf(e).Key(&e.node))
}

// Add takes in an entry that is on no timeline.
func (t *Timeline) Add(e *Entry) {
	switch at := e.Deadline(); {
	case at == Never:
	case at <= t.horizon:
		t.file(e, soon, e.pin())
	default:
		t.file(e, later, From(at))
	}
}

// Remove forgets an entry.
func (t *Timeline) Remove(e *Entry) {
	t.unlimitKeep(e)
	t.unfile(e)
}

func (t *Timeline) unfile(e *Entry) {
	switch e.place {
	case nowhere:
		return
	case later:
		t.later.Remove(&e.node)
	default:
		t.queueOf(e).Remove(&e.node)
		t.guardedWeight -= t.weightOf(e)
	}
	e.place = nowhere
	t.len--
}

// SetAside hides an entry from the timeline's methods until putBack is called.
// No time that Lapse has not been given may be passed to them meanwhile.
func (t *Timeline) SetAside(e *Entry) (putBack func()) {
	p := e.place
	if p == nowhere {
		return func() {}
	}
	s := t.filedAs(e)
	t.unfile(e)
	return func() { t.file(e, p, s) }
}

// serves reports whether e's filing will do for a deadline at.
func (t *Timeline) serves(e *Entry, at Instant) bool {
	return e.place == later && at > t.horizon && at != Never && (at >= e.Deadline() || at >= t.filedAs(e).At)
}

// Reset gives an entry a new deadline.
func (t *Timeline) Reset(e *Entry, s Stamp, ttl time.Duration, guarded bool) {
	refile := !t.serves(e, s.At)
	if refile {
		t.Remove(e)
	}
	e.Guarded = guarded
	e.set(s.At, s, ttl)
	if refile {
		t.Add(e)
	}
}

// Replace is Remove of old and Add of e. Usually e just takes over the filing of old, and then it reports false.
func (t *Timeline) Replace(old, e *Entry) (refiled bool) {
	if !t.serves(old, e.Deadline()) {
		t.Remove(old)
		t.Add(e)
		return true
	}
	t.later.Replace(&old.node, &e.node)
	e.place = later
	return false
}

// Inherit gives e, which is not shared yet, the deadline, TTL and place of old, which
// is not overdue. If old was kept, e is kept until that time, and for the next pass.
func (t *Timeline) Inherit(old, e *Entry, until Instant) {
	e.Init(old.pin(), old.TTL())
	if old.place == reclaimed {
		t.move(old, t.keepIn)
	}
	e.place, e.Guarded = old.place, old.Guarded
	switch e.place {
	case nowhere:
	case later:
		t.later.Replace(&old.node, &e.node)
	default:
		e.pin()
		t.queueOf(e).Replace(&old.node, &e.node)
	}
	if e.place == keptEven || e.place == keptOdd {
		t.unlimitKeep(old)
		t.limitKeep(e, until)
	}
}
