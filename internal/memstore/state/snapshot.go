package state

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Snapshot is a store at one moment. A backup holds one, and a journal adds up to one.
type Snapshot struct {
	LastVersion uint64
	Reached     time.Time // the items that are due by then had timed out, and so get no grace
	// Sources has the hashes of the files that the store has been filled from, by name.
	Sources    map[string]string
	Deliveries []SavedDelivery          // oldest first
	Items      []iter.Seq[object.Entry] // oldest value first, overdue ones included; the last of a key counts
	Events     *events.History          // nil if they are left out
}

// Delivery is one event for one webhook. The tags here are those of a backup.
type Delivery struct {
	Label
	Type  string        `json:"type"`
	Item  object.Entry  `json:"-"`
	Error string        `json:"error,omitzero"` // of the last attempt
	State DeliveryState `json:"-"`
	Due   time.Time     `json:"due,omitzero"` // of the next attempt, if one has failed
}

// failing reports whether an attempt has failed since the delivery was filed, or retried after it was given up.
func (d *Delivery) failing() bool { return !d.Due.IsZero() }

// DeliveryState is where a delivery stands. One that is saved as Running is loaded as Waiting.
type DeliveryState uint8

// The first two are pending, and an answered one is gone.
const (
	Waiting DeliveryState = iota
	Running
	Answered
	Failed
)

// Label tells a delivery from the others of its event.
type Label struct {
	ID       string `json:"id"`
	Hook     string `json:"hook"`
	Own      bool   `json:"own,omitzero"` // the webhook is the item's own, whose renewal wins
	Attempts int    `json:"attempts,omitzero"`
}

// Hold is how far the verdicts on an item that has timed out have come.
type Hold struct {
	Held     bool          `json:"held,omitzero"`     // verdicts count
	Released bool          `json:"released,omitzero"` // the item's room is not reserved
	Verdict  store.Verdict `json:"verdict,omitzero"`  // the strongest so far
	Author   Label         `json:"author,omitzero"`   // of the verdict
}

// SavedDelivery is a delivery with its item's hold, if it has one.
type SavedDelivery struct {
	Delivery
	Hold
}

// All yields the items.
func (s *Snapshot) All(yield func(object.Entry) bool) {
	for _, part := range s.Items {
		for e := range part {
			if !yield(e) {
				return
			}
		}
	}
}

// DueBy returns the items whose deadline comes by then.
func (s *Snapshot) DueBy(then time.Time) iter.Seq[object.Entry] {
	return func(yield func(object.Entry) bool) {
		s.All(func(e object.Entry) bool { return object.Live(e, then) || yield(e) })
	}
}

// graces reports whether a start gives the item more time: it falls due within the grace, or did before without timing out.
func (s *Snapshot) graces(e object.Entry, now time.Time, grace time.Duration) bool {
	return grace > 0 && !object.Live(e, now.Add(grace)) && (object.Live(e, s.Reached) || object.Live(e, now))
}

// SnapshotOf returns a snapshot of new values.
func SnapshotOf(items []store.Item, ttl time.Duration, now time.Time) *Snapshot {
	entries := make([]object.Entry, len(items))
	for i, item := range items {
		item.Deadline = deadlineOf(ttl, now)
		entries[i] = object.New(item, ttl, store.Hooks{})
	}
	return &Snapshot{Items: []iter.Seq[object.Entry]{slices.Values(entries)}}
}

// Snapshot returns the state, but for its items and events.
func (s *State) Snapshot() *Snapshot {
	snapshot := &Snapshot{LastVersion: s.lastVersion, Reached: s.reached, Sources: s.sources, Deliveries: make([]SavedDelivery, 0, len(s.outbox.all))}
	now := s.clock.Now()
	for _, hook := range slices.Sorted(maps.Keys(s.outbox.hooks)) {
		for _, at := range slices.Concat(s.outbox.hooks[hook].failed.slots, s.outbox.hooks[hook].pending.slots) {
			if at.delivery == nil {
				continue
			}
			saved := SavedDelivery{Delivery: at.delivery.Delivery}
			if saved.failing() { // the wall clock may have stepped since
				saved.Due = now.Add(saved.Due.Sub(now))
			}
			if !at.delivery.final() {
				saved.Hold = at.delivery.hold.Hold
			}
			snapshot.Deliveries = append(snapshot.Deliveries, saved)
		}
	}
	return snapshot
}
