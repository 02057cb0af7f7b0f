// Package state is the memory store's items, deliveries and held items, and the rules by which
// they change. It takes no lock and does no I/O: it reports each Change, and its owner saves that
// and shows it.
//
// writes.go has what a client does to a key, and timeouts.go follows an item from its deadline to
// its verdict.
package state

import (
	"cmp"
	"sync/atomic"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Config is what a State needs.
type Config struct {
	store.Config
	Clock clock.Clock // nil for real time, which the cache reads faster
	// Record is told of each change as it is made. What that points to is valid only during the call.
	Record func(Change)
	// Run must call its function as the owner calls a method. The state uses it when time has passed,
	// with the item that is about to time out, if any. It may keep that waiting.
	Run func(object.Entry, func())
}

// State is one namespace. Its owner calls one method at a time, except those that say otherwise.
type State struct {
	config Config
	clock  clock.Clock
	table  atomic.Pointer[Table]

	outbox   outbox
	holds    map[string]*hold // by key
	reserved budget.Size      // by the holds
	sources  map[string]string
	copies   []*Copy

	lastVersion, timeouts, kickouts, dropped uint64
}

// Change is one step of the state. It states the result, so it means the same under any settings.
type Change struct {
	Kind     Kind
	Item     object.Entry // of which Removed, Held and HoldEnded have only the key
	Was      object.Entry // the live item that it has replaced or taken out, if any
	Event    *events.Event
	Delivery *Delivery
	Hold     *Hold
	Old      *Table
}

// Kind is a kind of change.
type Kind uint8

// The kinds, each with the fields that it has besides Item.
const (
	Written   Kind = iota // Was
	Touched               // Was
	Removed               // Was
	Left                  // by a timeout, or with Was by a kickout
	Flushed               // Old, which the owner must close, and no Item
	Published             // Event
	Filed                 // Delivery, which is now pending or failed
	Postponed             // Delivery, which has a new time for its next attempt
	Forgotten             // Delivery
	Held                  // Hold
	HoldEnded
)

// New returns an empty state.
func New(c Config) (*State, error) {
	s := &State{config: c, clock: cmp.Or(c.Clock, clock.New()), holds: map[string]*hold{}}
	s.outbox = outbox{all: map[string]*delivery{}, queues: map[string]*queue{}, unreadable: map[string][]*delivery{}}
	empty, err := s.NewTable(new(Snapshot), 0)
	if err == nil {
		s.install(empty)
	}
	return s, err
}

func (s *State) record(c Change) {
	if c.Kind == Written || c.Kind == Touched || c.Kind == Removed || c.Kind == Left {
		s.Table().refile(c.Item.Key)
	}
	for _, running := range s.copies {
		running.note(c)
	}
	s.config.Record(c)
}

// Table returns the items. It is safe at any time.
func (s *State) Table() *Table { return s.table.Load() }

// Info returns the figures.
func (s *State) Info() store.Info {
	stats := s.Table().Stats()
	pending, failed := s.Counts()
	return store.Info{
		Items: stats.Len, Expiring: stats.Expiring, Overdue: int(s.Table().used.Items) - stats.Len, Bytes: stats.Cost + s.reserved.Cost,
		Pending: pending, Failed: failed, Failing: s.Failing(),
		Timeouts: s.timeouts, Kickouts: s.kickouts, Dropped: s.dropped,
	}
}

// Counts returns how many deliveries there are.
func (s *State) Counts() (pending, failed int) {
	for _, q := range s.outbox.queues {
		pending, failed = pending+q.pending.count, failed+q.failed.count
	}
	return pending, failed
}

// Failing returns how many deliveries to the Callback have failed an attempt.
func (s *State) Failing() int { return cmp.Or(s.outbox.queues[store.Callback], &queue{}).attempted }

// DeliveryBytes is roughly what the deliveries and holds take when they are saved.
func (s *State) DeliveryBytes() int64 { return s.outbox.bytes }

// StopRetries stops the timers of the deliveries that wait for another attempt.
func (s *State) StopRetries() {
	for _, d := range s.outbox.all {
		d.stopTimer()
	}
}
