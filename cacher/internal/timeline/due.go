package timeline

import (
	"iter"
	"math"
)

// This file finds what is due.

// first returns the earliest entry in those places, or nil and the last stamp.
func (qs *exactQueues) first(of ...place) (*Entry, Stamp) {
	var e *Entry
	stamp := Through(Never)
	if qs == nil {
		return nil, stamp
	}
	for _, p := range of {
		if q := &qs[p-soon]; q.Len() > 0 {
			if top := q.Top(); stampOf(top.Key).Before(stamp) {
				e, stamp = entryOf(top.Node), stampOf(top.Key)
			}
		}
	}
	return e, stamp
}

func (qs *exactQueues) count(p place) int {
	if qs == nil {
		return 0
	}
	return qs[p-soon].Len()
}

func (t *Timeline) first(of ...place) (*Entry, Stamp) {
	e, stamp := t.open.first(of...)
	if t.guarded != nil {
		if other, s := t.guarded.first(of...); s.Before(stamp) {
			return other, s
		}
	}
	return e, stamp
}

func (t *Timeline) count(p place) int { return t.open.count(p) + t.guarded.count(p) }

func (t *Timeline) firstLater() Instant {
	if top := t.later.Top(); top.Node != nil {
		return Instant(top.Key[0])
	}
	return Never
}

// correct files the top of later afresh, and pins it if it is due by upTo. It
// reports false, having done nothing, if nothing there is filed by then.
func (t *Timeline) correct(upTo Instant) bool {
	top := t.later.Top()
	if top.Node == nil || Instant(top.Key[0]) > upTo {
		return false
	}
	e := entryOf(top.Node)
	t.unfile(e)
	if e.Deadline() <= upTo {
		t.file(e, soon, e.pin())
	} else {
		t.Add(e)
	}
	return true
}

// Prepare takes at most that many steps towards having every deadline up to horizon
// filed exactly, from now on. It reports whether that is done.
func (t *Timeline) Prepare(horizon Instant, steps int) bool {
	t.horizon = max(t.horizon, horizon)
	for steps > 0 && t.correct(t.horizon) {
		steps--
	}
	t.laterFrom = t.firstLater()
	return steps > 0
}

// Unprepared returns a time before which no filing needs correcting.
func (t *Timeline) Unprepared() Instant { return t.laterFrom }

// OverdueFrom returns a time before which no entry is overdue.
func (t *Timeline) OverdueFrom() Instant {
	_, first := t.first(soon, overdue, postponed, claimed)
	return min(first.At, t.firstLater(), t.firstKeepLimit())
}

// UncountedFrom returns a time before which no entry falls due, besides those that CountOverdue has counted.
func (t *Timeline) UncountedFrom() Instant {
	_, first := t.first(soon)
	return min(first.At, t.firstLater())
}

// FirstOverdue returns the overdue entry with the earliest stamp that is not
// guarded, or nil.
func (t *Timeline) FirstOverdue(now Instant) (*Entry, Stamp) {
	t.Lapse(now)
	for {
		e, stamp := t.open.first(soon, overdue, postponed, claimed)
		if t.correct(min(now, stamp.At)) {
			continue
		}
		if stamp.At > now {
			return nil, Through(Never)
		}
		return e, stamp
	}
}

// GuardedAwaitsPass reports whether a guarded entry is overdue and not claimed. It is
// for after FirstOverdue or AllOverdue has found no more.
func (t *Timeline) GuardedAwaitsPass(now Instant) bool {
	_, first := t.guarded.first(soon, overdue, postponed)
	return first.At <= now
}

// GuardedWeight returns the weight of the guarded entries that are overdue.
func (t *Timeline) GuardedWeight(now Instant) int64 {
	t.CountOverdue(now, math.MaxInt)
	return t.guardedWeight
}

// Earliest returns the live entry with the earliest stamp, or nil. It is for a
// timeline that is exact.
func (t *Timeline) Earliest(now Instant) *Entry {
	t.CountOverdue(now, math.MaxInt)
	e, _ := t.first(soon, keptEven, keptOdd, reclaimed)
	return e
}

// mark takes a step towards having all that is due in overdue, and returns the
// entry that it moved there, if any.
func (t *Timeline) mark(now Instant) (moved *Entry, more bool) {
	if e, stamp := t.first(soon); stamp.At <= now {
		t.move(e, overdue)
		return e, true
	}
	return nil, t.correct(now)
}

// CountOverdue returns the number of overdue entries, or false if it takes more
// than that many steps. No step is ever repeated.
func (t *Timeline) CountOverdue(now Instant, steps int) (int, bool) {
	t.Lapse(now)
	for range steps {
		if _, more := t.mark(now); !more {
			return t.count(overdue) + t.count(postponed) + t.count(claimed), true
		}
	}
	return 0, false
}

// AllOverdue yields the overdue entries in no particular order, the guarded ones only
// if asked to. It looks no further than it has to.
func (t *Timeline) AllOverdue(now Instant, guardedToo bool) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		t.Lapse(now)
		if !t.open.marked(yield) || guardedToo && !t.guarded.marked(yield) {
			return
		}
		for {
			e, more := t.mark(now)
			if !more || e != nil && (guardedToo || !e.Guarded) && !yield(e) {
				return
			}
		}
	}
}

// marked yields the entries that are counted as overdue, and reports whether it got through.
func (qs *exactQueues) marked(yield func(*Entry) bool) bool {
	for _, p := range [...]place{claimed, overdue, postponed} {
		if qs.count(p) == 0 {
			continue
		}
		for s := range qs[p-soon].All {
			if !yield(entryOf(s.Node)) {
				return false
			}
		}
	}
	return true
}
