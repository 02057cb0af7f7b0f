package memstore

import (
	"bytes"
	"context"
	"io"
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/codec"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
)

// snapshot returns the store at one moment, while requests go on. It calls atThatMoment under mu,
// which says whether the events are wanted.
func (s *Store) snapshot(atThatMoment func() (withEvents bool)) (snapshot *state.Snapshot) {
	items := s.copyItems(func() {
		if snapshot = s.state.Snapshot(); atThatMoment() {
			snapshot.Events = s.feed.History()
		}
	})
	snapshot.Items = append(snapshot.Items, items)
	return snapshot
}

// checkpoint is the store's journal.State.
func (s *Store) checkpoint(cut func()) iter.Seq[[]byte] {
	var history *events.History
	snapshot := s.snapshot(func() bool {
		cut()
		if history = s.feed.History(); s.journal != nil {
			s.withRoomForEvents(history)
		}
		return false
	})
	snapshot.Events = history
	return codec.Checkpoint(snapshot)
}

// Backup streams the store as it is at one moment. Once the store is frozen, that has the events too.
func (s *Store) Backup(w io.Writer) error {
	var taken time.Time
	var seen uint64
	snapshot := s.snapshot(func() bool { taken, seen = s.clock.Now(), s.log.last; return s.frozen })
	s.awaitBriefly(context.Background(), seen) // a backup is worth most when the journal's disk is failing
	return codec.WriteBackup(w, snapshot, taken, s.journal != nil)
}

// ReadBackup reads a backup for Start or Restore. If its live items do not fit the limits, it fails
// with store.ErrFull, having kept no more than would.
func (s *Store) ReadBackup(r io.Reader) (*state.Snapshot, error) {
	var items codec.ItemList
	var live budget.Size
	now := s.clock.Now()
	snapshot, err := codec.ReadBackup(r, func(e object.Entry) {
		if object.Live(e, now) {
			live = live.Plus(state.SizeOf(e))
		}
		if s.state.Within(live) {
			items.Add(s.sharingBytes(e))
		}
	})
	if err == nil && !s.state.Within(live) {
		err = s.state.TooMany(live)
	}
	snapshot.Items = append(snapshot.Items, items.All)
	return snapshot, err
}

// sharingBytes uses a large value that the store holds already, so that a restore does not double the memory.
func (s *Store) sharingBytes(e object.Entry) object.Entry {
	item := object.Item(e)
	if object.Packs(item.Value) {
		return e
	}
	held, ok := s.state.Table().Peek(e.Key)
	if !ok || held.Value.Value().ContentType != item.ContentType || !bytes.Equal(held.Value.Value().Data, item.Data) {
		return e
	}
	item.Value = held.Value.Value()
	return object.New(item, e.Value.TTL(), e.Value.Hooks()) // only a restore finds any, which gives new IDs
}

// Restore replaces all items with the snapshot's in one step, or changes nothing. They are new
// values, which time out anew under IDs that no receiver knows.
func (s *Store) Restore(from *state.Snapshot) error {
	for e := range from.All {
		e.Value.ID, e.Value.Version = rand.Uint64(), 0
	}
	table, err := s.state.NewTable(from, 0)
	if err != nil {
		return err
	}
	need, items := room{log: operationBytes}, slices.Values([]object.Entry{})
	if s.journal != nil {
		need.log, items = need.log+tableSize(table), slices.Values(slices.Collect(inWriteOrder(table)))
		s.transact(func() {
			old := s.state.Table()
			deliveries := 2 * (old.Size().Cost - old.Stats().Cost) // of its overdue items, at most
			need.live = max(tableSize(table)+s.overdueSize(table)+deliveries-tableSize(old), 0)
		})
		s.journal.MakeWay(need.log)
	}
	s.stretchEvents(from, 0, nil)
	var entry uint64
	err = s.admit(context.Background(), need, func() {
		s.state.AssignVersions(table)
		restored := codec.Encoder{Bytes: make([]byte, 0, need.log)}
		for e := range items { // before the gate is taken, so that reads go on
			restored.Add(state.Change{Kind: state.Written, Item: e}, events.ID{})
		}
		entry = s.transactLocked(exclusive, func() { s.state.Replace(table); s.log.restored = restored.Bytes })
	})
	if err != nil {
		table.Close()
		return err
	}
	defer s.transact(func() {}) // closes the old table
	return s.awaitWrite(context.Background(), entry)
}

// eventsStay is how long the event buffer waits for a subscriber to come, or to read on, after a burst.
const eventsStay = 30 * time.Second

// stretchEvents makes room in the buffer for the timeouts that come all at once with a snapshot. The
// items are in memory already, so that costs little, and no timeout has to wait for a subscriber.
// What a resumed buffer has beyond the limits may be an earlier burst that was not read yet.
func (s *Store) stretchEvents(from *state.Snapshot, grace time.Duration, resumed *events.History) {
	burst := s.config.Events.Excess(resumed)
	for e := range from.DueBy(s.clock.Now().Add(grace)) {
		burst.Count, burst.Bytes = burst.Count+1, burst.Bytes+state.SizeOf(e).Cost
	}
	if burst == (events.Limits{}) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.feed.Stretch(burst)
	if s.relax != nil {
		s.relax.Stop()
	}
	s.relax = s.clock.AfterFunc(grace+eventsStay, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if !s.frozen && !s.feed.Relax() {
			s.relax.Reset(eventsStay)
		}
	})
}
