package timeline

import (
	"maps"
	"unsafe"

	"github.com/cacherkit/cacherkit/cacher/internal/queue"
)

// A kept entry is filed under its past deadline. If it is kept only until some time,
// a keepLimit stands for it in a second queue.
type keepLimit struct {
	node  queue.Node // first, for Lapse
	entry *Entry
}

type keepLimits struct {
	byTime queue.Priority[[1]int64]
	of     map[*Entry]*keepLimit
	most   int // that of has held, and has room for still
}

// Keep makes a claimed entry live until that time, and claimable in the next pass.
func (t *Timeline) Keep(e *Entry, until Instant) {
	t.move(e, t.keepIn)
	t.limitKeep(e, until)
}

func (t *Timeline) limitKeep(e *Entry, until Instant) {
	if until == Never {
		return
	}
	if t.limits == nil {
		t.limits = &keepLimits{of: map[*Entry]*keepLimit{}}
	}
	t.unlimitKeep(e)
	l := &keepLimit{entry: e}
	t.limits.of[e], t.limits.most = l, max(t.limits.most, len(t.limits.of))
	t.limits.byTime.Push([1]int64{int64(until)}, &l.node)
}

func (t *Timeline) unlimitKeep(e *Entry) {
	if t.limits == nil {
		return
	}
	if l := t.limits.of[e]; l != nil {
		t.limits.byTime.Remove(&l.node)
		delete(t.limits.of, e)
	}
	if len(t.limits.of) < t.limits.most/16 { // a map never shrinks
		t.limits.of, t.limits.most = maps.Collect(maps.All(t.limits.of)), len(t.limits.of)
	}
}

func (t *Timeline) firstKeepLimit() Instant {
	if t.limits == nil || t.limits.byTime.Len() == 0 {
		return Never
	}
	return Instant(t.limits.byTime.Top().Key[0])
}

// Lapse makes the entries that were kept until now or earlier overdue, with that time
// as their deadline. The timeline's own methods call it; a user of Entry.Overdue must too.
func (t *Timeline) Lapse(now Instant) {
	if t.limits != nil {
		t.lapse(now)
	}
}

func (t *Timeline) lapse(now Instant) {
	for until := t.firstKeepLimit(); until <= now; until = t.firstKeepLimit() {
		e := (*keepLimit)(unsafe.Pointer(t.limits.byTime.Top().Node)).entry
		t.unlimitKeep(e)
		if e.place == reclaimed {
			t.move(e, claimed)
			continue
		}
		s := Stamp{until, t.filedAs(e).Order}
		t.Remove(e)
		e.set(^until, s, e.TTL())
		t.file(e, soon, s)
	}
}
