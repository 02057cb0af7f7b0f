// Package memstore is the store that lives in this process, on a cacher.Cache.
//
// Every change of its state is a value that goes through Store.apply.
package memstore

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// Store implements store.Store, and adds transactions and backups.
type Store struct {
	config   store.Config
	injected clock.Clock // nil for real time, which the cache reads faster
	clock    clock.Clock
	feed     *events.Feed
	current  atomic.Pointer[contents]

	// gate keeps single reads out of the middle of a batch. Nothing else blocks
	// them. It is taken after mu.
	gate sync.RWMutex

	// mu makes each change to the cache one step with its events and
	// deliveries. It guards the fields below.
	mu                          sync.Mutex
	frozen                      bool
	changes, lastVersion        uint64
	timeouts, kickouts, dropped uint64
	outbox                      outbox
	holds                       map[string]*hold // by key
	reserved                    budget.Size      // by the holds
	listings                    []*listing
}

var errClosed = fmt.Errorf("%w: the server is shutting down", store.ErrUnavailable)

// New returns an empty store. A nil clock is real time.
func New(config store.Config, clk clock.Clock) (*Store, error) {
	s := &Store{
		config: config, injected: clk, clock: cmp.Or(clk, clock.New()),
		feed: events.NewFeed(1, rand.Uint64N(1e12), config.Events), outbox: newOutbox(), holds: map[string]*hold{},
	}
	empty, err := s.newContents()
	if err != nil {
		return nil, err
	}
	s.current.Store(empty)
	close(empty.decided)
	return s, nil
}

func (s *Store) cache() *contents { return s.current.Load() }

// lock takes mu and the gate, unless the store is frozen.
func (s *Store) lock() error {
	s.mu.Lock()
	if s.frozen {
		s.mu.Unlock()
		return errClosed
	}
	s.gate.Lock()
	return nil
}

func (s *Store) unlock() {
	s.gate.Unlock()
	s.mu.Unlock()
}

// Random implements store.Store.
func (s *Store) Random(context.Context) (string, error) {
	s.gate.RLock()
	defer s.gate.RUnlock()
	for key := range s.cache().All() {
		return key, nil
	}
	return "", nil
}

// Items implements store.Store.
func (s *Store) Items(context.Context, bool) (iter.Seq[store.Item], error) {
	var now time.Time
	entries := s.list(func() { now = s.clock.Now() })
	return liveItems(entries, now), nil
}

func liveItems(entries iter.Seq[entry], now time.Time) iter.Seq[store.Item] {
	return func(yield func(store.Item) bool) {
		for e := range entries {
			if live(e.Deadline, now) && !yield(itemOf(e)) {
				return
			}
		}
	}
}

// Flush implements store.Store.
func (s *Store) Flush(context.Context) error {
	d, err := s.NewDraft()
	if err != nil {
		return err
	}
	return d.Commit()
}

// Info implements store.Store.
func (s *Store) Info(context.Context) (store.Info, error) {
	s.cache().Len() // counts off a mass expiry before writers have to wait for it
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.cache().Stats()
	pending, failed := s.outbox.counts()
	return store.Info{
		Items: stats.Len, Expiring: stats.Expiring, Bytes: stats.Cost + s.reserved.Cost,
		Pending: pending, Failed: failed, Timeouts: s.timeouts, Kickouts: s.kickouts, Dropped: s.dropped,
	}, nil
}

// Subscribe implements store.Store.
func (s *Store) Subscribe(_ context.Context, lastID string) (*events.Reader, error) {
	return s.feed.Reader(lastID), nil
}

// Changes returns a number that grows with every change that a backup would hold.
func (s *Store) Changes() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changes
}

// Freeze refuses all writes and answers, so that a last backup misses none. That backup has
// the events too, so an item that falls due is in it either as an item or as its event.
func (s *Store) Freeze() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.frozen = true
	for _, d := range s.outbox.all {
		d.stopTimer()
	}
}

// Close implements store.Store.
func (s *Store) Close() {
	s.Freeze()
	s.cache().Close()
}
