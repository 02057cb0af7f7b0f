// Package memstore is the store that lives in this process, on a cacher.Cache.
//
// Every change of its state is a value that goes through Store.apply. With a journal, the changes
// of one Store.step are one entry, and nothing shows them until that is committed.
package memstore

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Store implements store.Store, and adds transactions, backups and a journal.
type Store struct {
	config   store.Config
	injected clock.Clock // nil for real time, which the cache reads faster
	clock    clock.Clock
	feed     *events.Feed
	shutdown func() error
	current  atomic.Pointer[contents]

	// gate keeps single reads out of the middle of a batch, and with a journal out of any
	// step. It is taken after mu.
	gate sync.RWMutex
	log  *changeLog // nil without a journal; set under both locks, before the store serves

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
	retired                     []*contents
	takenIn                     map[string]string // hashes of the files that it has been filled from, by name; never modified
}

// New returns an empty store. A nil clock is real time.
func New(config store.Config, clk clock.Clock) (*Store, error) {
	s := &Store{
		config: config, injected: clk, clock: cmp.Or(clk, clock.New()),
		feed: events.NewFeed(1, rand.Uint64N(1e12), config.Events), outbox: newOutbox(), holds: map[string]*hold{},
	}
	s.shutdown = sync.OnceValue(s.close)
	empty, err := s.newContents()
	if err != nil {
		return nil, err
	}
	s.current.Store(empty)
	close(empty.decided)
	return s, nil
}

func (s *Store) cache() *contents { return s.current.Load() }

// Flush implements store.Store.
func (s *Store) Flush(context.Context) error {
	d, err := s.NewDraft()
	if err != nil {
		return err
	}
	return d.Commit()
}

// Info implements store.Store.
func (s *Store) Info(ctx context.Context) (info store.Info, _ error) {
	s.cache().Len() // counts off a mass expiry before writers have to wait for it
	s.settle(ctx, s.step(plain, func() {
		stats := s.cache().Stats()
		pending, failed := s.outbox.counts()
		info = store.Info{
			Items: stats.Len, Expiring: stats.Expiring, Bytes: stats.Cost + s.reserved.Cost,
			Pending: pending, Failed: failed, Timeouts: s.timeouts, Kickouts: s.kickouts, Dropped: s.dropped,
		}
	}))
	return info, nil
}

// Subscribe implements store.Store.
func (s *Store) Subscribe(ctx context.Context, lastID string) (*events.Reader, error) {
	if s.log != nil {
		s.settle(ctx, s.step(plain, func() {})) // so that "from now on" leaves out what has happened
	}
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
func (s *Store) Close() { _ = s.Shutdown() }

// Shutdown is Close, and reports whether the journal could be synced. It may be called twice.
func (s *Store) Shutdown() error { return s.shutdown() }

func (s *Store) close() error {
	s.Freeze()
	if s.log != nil {
		s.log.journal.StopCompacting() // a closed cache is empty
	}
	s.cache().Close()
	s.mu.Lock()
	retired := s.retired
	s.mu.Unlock()
	for _, c := range retired {
		c.Close()
	}
	if s.log == nil {
		return nil
	}
	return s.log.journal.Close()
}
