// Package state is the memory store's items, deliveries and held items, and the rules by which
// they change. It takes no lock and does no I/O: it reports each Change, and its owner saves that
// and shows it.
//
// writes.go has what a client does to a key. The steps fire, claim, settle and decide each have a
// file, and detach is in decide.go.
package state

import (
	"cmp"
	"sync/atomic"
	"time"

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
	// Run must call its function as the owner calls a method. The state uses it when time has passed.
	Run func(func())
	// MayFire is asked before an item is fired that could also stay overdue for a while.
	MayFire func(object.Entry) bool
}

// State is one namespace. Its owner calls one method at a time, except those that say otherwise.
type State struct {
	config Config
	clock  clock.Clock
	table  atomic.Pointer[Table]

	outbox     outbox
	holds      holds
	reserved   budget.Size // by the holds
	comingBack int64       // the sum of theirs
	sources    map[string]string
	copies     []*Copy

	alarm     *clock.Timer // nil unless it is set for alarmAt
	alarmAt   time.Time
	ticking   bool      // a tick is catching up
	behind    bool      // there may be overdue items of which no tick will tell
	reached   time.Time // a program's items that are due by then have timed out, though they are not fired yet
	claimable int       // how many of those there are, at most
	stopped   bool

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
	Time     time.Time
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
	Reached // Time, and no Item
)

// New returns an empty state.
func New(c Config) (*State, error) {
	s := &State{config: c, clock: cmp.Or(c.Clock, clock.New()), holds: holds{}}
	s.outbox = outbox{all: map[string]*delivery{}, hooks: map[string]*hookBox{store.Callback: {}}, lines: byKey{}, unreadable: byKey{}}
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
	var unfired int
	var lag time.Duration
	if s.config.Program {
		unfired, lag = int(s.Table().used.Items)-stats.Len, s.lag()
	}
	return store.Info{
		Items: stats.Len, Expiring: stats.Expiring, Bytes: stats.Cost + s.reserved.Cost,
		Pending: pending + unfired, Failed: failed, Failing: s.Failing(), Lag: lag,
		Timeouts: s.timeouts + uint64(unfired), Kickouts: s.kickouts, Dropped: s.dropped,
	}
}

// Counts returns how many deliveries there are.
func (s *State) Counts() (pending, failed int) {
	for _, q := range s.outbox.hooks {
		pending, failed = pending+q.pending.count, failed+q.failed.count
	}
	return pending, failed
}

// Failing returns how many deliveries to the Callback have failed an attempt.
func (s *State) Failing() int { return s.outbox.hooks[store.Callback].attempted }

// DeliveryBytes is the most that the deliveries and holds take when they are saved, or their items are back.
func (s *State) DeliveryBytes() int64 { return s.outbox.bytes + s.comingBack }
