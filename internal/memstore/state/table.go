package state

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/hatch"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Table is the items, in a cache that only the State may change. A flush, a restore and a start
// each fill a new table while the old one serves, and then exchange the two.
type Table struct {
	*cacher.Cache[string, *object.Object]
	id        uint32 // tells its cursors from those of other tables, whose keys are shared out otherwise
	inside    hatch.Inside[string, object.Entry]
	used      budget.Size // overdue items included
	hookBytes int64       // of the names that those items have
	largest   int64       // see LargestGrowth
	left      []departure // for State.collect

	clock     clock.Clock
	created   time.Time
	deadlines deadlineIndex

	// What NewTable has left to do.
	overdue     []object.Entry
	unversioned []*object.Object
}

type departure struct {
	event string
	object.Entry
}

// NewTable returns a table with a snapshot's items, which must then go to Replace or Resume, or be
// closed. It fails with store.ErrFull if they do not all fit. grace is for Resume. It is safe at any time.
func (s *State) NewTable(from *Snapshot, grace time.Duration) (t *Table, err error) {
	t = &Table{id: rand.Uint32(), clock: s.clock, created: s.clock.Now()}
	slots, maxBytes := s.config.Slots, s.config.MaxBytes
	if s.config.Program { // makeRoom alone keeps its limits
		slots, maxBytes = 0, store.Unlimited
	}
	t.Cache, err = cacher.New(cacher.Options[string, *object.Object]{
		Max: slots, MaxCost: maxBytes, MaxStrategy: s.config.Strategy,
		Cost:     func(key string, o *object.Object) int64 { return store.Cost(key, o.Value()) },
		Interval: s.config.Interval, Clock: s.config.Clock,
		OnRemove: t.noteRemoval,
	})
	if err != nil {
		return nil, err
	}
	t.inside = hatch.Open(t.Cache)
	t.inside.TakeOverTicks(s.tick)
	var excess budget.Size // from the first item that does not fit, they are only counted
	now, count := s.clock.Now(), 0
	for range from.All {
		count++
	}
	t.inside.Fill(count, func(yield func(object.Entry) bool) {
		for e := range from.All {
			if e.Value.Version == 0 {
				t.unversioned = append(t.unversioned, e.Value)
			}
			if from.graces(e, now, grace) {
				e.Deadline = time.Time{} // until Resume gives it the end of the grace
			} else if !s.config.Program && !object.Live(e, now) {
				t.overdue = append(t.overdue, e)
				continue
			}
			if excess.Items > 0 || !s.admit(t, e) {
				excess = excess.Plus(SizeOf(e))
			} else if !yield(e) {
				return
			}
		}
	})
	if excess.Items > 0 {
		total := t.used.Plus(excess)
		t.Close()
		return nil, s.TooMany(total)
	}
	slices.SortStableFunc(t.overdue, byDeadline)
	return t, nil
}

func byDeadline(a, b object.Entry) int { return a.Deadline.Compare(b.Deadline) }

// admit counts an item that a new table is about to get, if it fits in place of any that the table has for its key.
func (s *State) admit(t *Table, e object.Entry) bool {
	used := t.used.Plus(SizeOf(e))
	if !s.config.Program && !s.Within(used) {
		if old, _ := t.Stored(e.Key); !s.Within(used.Minus(SizeOf(old))) {
			return false
		}
	}
	e.Value.SetDate(e.Deadline)
	t.count(e, 1)
	return true
}

// Postpone leaves the overdue items of a new table to time out one by one, as far as they fit in it.
func (s *State) Postpone(t *Table) {
	t.inside.Fill(0, func(yield func(object.Entry) bool) {
		t.overdue = slices.DeleteFunc(t.overdue, func(e object.Entry) bool { return s.admit(t, e) && yield(e) })
	})
}

// Size is what the items count against the limits, overdue ones included.
func (t *Table) Size() budget.Size { return t.used }

func (t *Table) overdueCount() int { return int(t.used.Items) - t.Len() }

// HookBytes is the length of the names of the items' webhooks.
func (t *Table) HookBytes() int64 { return t.hookBytes }

// count adds an item to the sizes, or with a sign of -1 takes it off.
func (t *Table) count(e object.Entry, sign int64) {
	t.used = t.used.Plus(budget.Size{Items: sign, Cost: sign * SizeOf(e).Cost})
	t.hookBytes += sign * e.Value.Hooks().Len()
	t.noteGrowth(e)
}

// GrowthBound is how much more than an item its deliveries can take, besides what any do. They have the key
// twice, and if it has a webhook of its own there may be two.
func GrowthBound(key string, v store.Value, own store.Hooks) int64 {
	if own.OnKickout == "" && (own.OnTimeout == "" || own.OnTimeout == store.Callback) {
		return int64(len(key))
	}
	return store.Cost(key, v) + 2*int64(len(key))
}

func (t *Table) noteGrowth(e object.Entry) {
	t.largest = max(t.largest, GrowthBound(e.Key, e.Value.Value(), e.Value.Hooks()))
}

// LargestGrowth is the largest GrowthBound of any item that the table has had.
func (t *Table) LargestGrowth() int64 { return t.largest }

// Stored returns the key's item, overdue or not.
func (t *Table) Stored(key string) (object.Entry, bool) { return t.inside.Peek(key) }

// Overdue returns the items that will time out as a new table is installed.
func (t *Table) Overdue() []object.Entry { return t.overdue }

// Close closes the cache, and frees the index of its deadlines.
func (t *Table) Close() {
	t.Cache.Close()
	t.deadlines.drop()
}

// noteRemoval hears of every item that leaves, within the call to the cache that caused that.
func (t *Table) noteRemoval(e object.Entry, why cacher.Reason) {
	t.count(e, -1)
	switch why {
	case cacher.Expired:
		t.left = append(t.left, departure{events.Timeout, e})
	case cacher.KickedOut:
		t.left = append(t.left, departure{events.Kickout, e})
	default:
	}
}

// swap stores e for ttl from now, or fails with errOverdue if the key's live value is no longer old.
func (t *Table) swap(old *object.Object, e object.Entry, ttl time.Duration, action cacher.Action) error {
	stored, err := t.Compute(e.Key, ttl, func(current *object.Object, _ bool) (*object.Object, cacher.Action) {
		if current != old {
			return nil, cacher.Skip
		}
		return e.Value, action
	})
	if err == nil && stored != e.Value {
		return errOverdue
	}
	return err
}

// exact returns an entry that was just stored with the cache's own deadline, unless it is overdue already.
func (t *Table) exact(e object.Entry) object.Entry {
	if live, ok := t.Peek(e.Key); ok {
		return live
	}
	return e
}

func (s *State) install(t *Table) (old *Table) {
	old = s.table.Swap(t)
	if _, overdue := t.inside.FirstOverdue(); overdue { // its ticks so far were for the old table
		s.behind = true
		s.ringBy(s.clock.Now())
	}
	return old
}

// AssignVersions gives a table's new values their versions. Replace must follow with no other call between.
func (s *State) AssignVersions(t *Table) {
	now := s.clock.Now()
	for _, o := range t.unversioned {
		s.lastVersion = versionAfter(s.lastVersion, now)
		o.Version = s.lastVersion
	}
	t.unversioned = nil
}

// Replace exchanges all items for the table's. Like a write, it beats every verdict. What is overdue in
// either table times out. No change is recorded for the live items, so the owner must save those.
func (s *State) Replace(t *Table) {
	old := s.install(t)
	for old.ExpireOne() {
		s.collect(old)
	}
	for _, share := range s.holds {
		for _, h := range share {
			h.ended = true
		}
	}
	s.holds, s.reserved, s.comingBack = holds{}, budget.Size{}, 0
	s.record(Change{Kind: Flushed, Old: old})
	for _, e := range t.overdue {
		s.record(Change{Kind: Written, Item: e})
		s.fire(events.Timeout, e)
	}
	t.overdue = nil
}

// Resume makes a new state go on from a snapshot, whose items the table has. It records only what has
// happened since. With a grace, no item falls due for that long. The owner must close the old table.
func (s *State) Resume(t *Table, from *Snapshot, grace time.Duration) (old *Table) {
	s.lastVersion, s.reached, s.sources, old = from.LastVersion, from.Reached, from.Sources, s.install(t)
	for _, saved := range from.Deliveries {
		d := &delivery{Delivery: saved.Delivery, event: EventOf(saved.Type, saved.Item)}
		if d.Item.Value.Version == 0 {
			t.unversioned = append(t.unversioned, d.Item.Value)
		}
		if h := s.holdAt(d.Item.Key); h != nil && h.item.Value.ID == d.Item.Value.ID && d.Type == events.Timeout {
			d.hold = h
		} else if saved.Held {
			if saved.Verdict.TTL != 0 { // a backup of version 1 does not say whose it is
				saved.Author = cmp.Or(saved.Author, Label{ID: d.ID + "r", Hook: d.Hook})
			}
			s.detach(d.Item.Key)
			d.hold = s.beginHold(d.Item, saved.Hold)
		}
		s.add(d)
	}
	s.AssignVersions(t)
	for _, e := range t.overdue {
		s.fire(events.Timeout, e)
	}
	t.overdue = nil
	for _, saved := range from.Deliveries {
		if _, written := t.Peek(saved.Item.Key); written { // by a pre-warm file
			s.detach(saved.Item.Key)
		}
	}
	if grace > 0 {
		for _, e := range slices.SortedStableFunc(from.DueBy(s.clock.Now().Add(grace)), byDeadline) {
			if live, _ := t.Peek(e.Key); live.Value == e.Value && t.Touch(e.Key, grace) {
				s.record(Change{Kind: Touched, Item: t.exact(e), Was: e})
			}
		}
	}
	return old
}
