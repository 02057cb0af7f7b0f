package timeline

import "iter"

// This file finds what is due.

// first returns the earliest entry of the exact queues given, or nil and the last stamp.
func (t *Timeline) first(of ...place) (*Entry, Stamp) {
	var e *Entry
	stamp := Through(Never)
	if t.exact == nil {
		return nil, stamp
	}
	for _, p := range of {
		if q := &t.exact[p-soon]; q.Len() > 0 {
			if top := q.Top(); stampOf(top.Key).Before(stamp) {
				e, stamp = entryOf(top.Node), stampOf(top.Key)
			}
		}
	}
	return e, stamp
}

func (t *Timeline) count(p place) int {
	if t.exact == nil {
		return 0
	}
	return t.exact[p-soon].Len()
}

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
	t.Remove(e)
	if e.Deadline() <= upTo {
		t.file(e, soon, e.pin())
	} else {
		t.Add(e)
	}
	return true
}

// correctForFirst is correct, but stops once the first entry due by upTo is known.
func (t *Timeline) correctForFirst(upTo Instant) bool {
	if t.firstLater() > upTo {
		return false
	}
	_, first := t.first(soon, overdue)
	return t.correct(min(upTo, first.At))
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
	_, first := t.first(soon, overdue, claimed)
	return min(first.At, t.firstLater())
}

// FirstOverdue returns the overdue entry with the earliest stamp, or nil.
func (t *Timeline) FirstOverdue(now Instant) (*Entry, Stamp) {
	for t.correctForFirst(now) {
		continue
	}
	if e, stamp := t.first(soon, overdue, claimed); stamp.At <= now {
		return e, stamp
	}
	return nil, Through(Never)
}

// Earliest returns the entry with the earliest stamp, or nil. It is for a timeline
// that is exact, and has none overdue.
func (t *Timeline) Earliest() *Entry {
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
	for range steps {
		if _, more := t.mark(now); !more {
			return t.count(overdue) + t.count(claimed), true
		}
	}
	return 0, false
}

// AllOverdue yields the overdue entries in no particular order, and looks no
// further than it is asked to.
func (t *Timeline) AllOverdue(now Instant) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for _, p := range [...]place{claimed, overdue} {
			for s := range t.queue(p).All {
				if !yield(entryOf(s.Node)) {
					return
				}
			}
		}
		for {
			if e, more := t.mark(now); !more || e != nil && !yield(e) {
				return
			}
		}
	}
}
