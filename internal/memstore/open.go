package memstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/dirlock"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore/codec"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Config is what a Store needs.
type Config struct {
	store.Config
	Options
	Clock  clock.Clock // nil for real time
	Logger *slog.Logger
}

// Options is how a store starts, and keeps its journal.
type Options struct {
	DataDir     string        // that of all namespaces, or "" for no journal
	LockTimeout time.Duration // how long to wait for another process to let go of the journal
	// Journal has its settings. For tests, its Dir stands in for DataDir.
	Journal journal.Config
	// StartGrace is how long after Start no loaded item is overdue.
	StartGrace time.Duration
}

// JournalDir returns where a namespace has its journal. Backups use other names, so one directory can serve for both.
func JournalDir(dataDir, name string) string { return filepath.Join(dataDir, "journal", name) }

// Recovered is what a journal held.
type Recovered struct {
	*state.Snapshot        // nil if there is no journal yet
	Salvaged        bool   // damage was skipped
	Position        string // see journal.Position
}

// Open locks and reads the journal, if there is to be one, and changes none of its files. The store
// must then be started, or closed.
func Open(c Config) (s *Store, r Recovered, err error) {
	s = &Store{config: c, clock: cmp.Or(c.Clock, clock.New()), feed: events.NewFeed(1, rand.Uint64N(1e12), c.Events)}
	s.shutdown = sync.OnceValue(s.close)
	s.state, err = state.New(state.Config{Config: c.Config, Clock: c.Clock, Record: s.record, Run: func(fn func()) { s.transact(fn) }, MayFire: s.mayFire})
	if err != nil {
		return nil, r, err
	}
	if c.DataDir != "" {
		c.Journal.Dir, err = s.lockDir(JournalDir(c.DataDir, c.Name))
	}
	if err == nil && c.Journal.Dir != nil {
		c.Journal.Clock, c.Journal.Logger, c.Journal.Recovered = s.clock, c.Logger, c.Due
		s.found, r, err = readJournal(c.Journal)
	}
	if err != nil {
		s.Close()
		return nil, r, err
	}
	return s, r, nil
}

// lockDir resolves the path first, so that the directory that it opens is the one that it has locked.
func (s *Store) lockDir(path string) (_ journal.Dir, err error) {
	if err = os.MkdirAll(path, 0o700); err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		return nil, fmt.Errorf("data directory: %w", err)
	} else if resolved, err := filepath.EvalSymlinks(path); err == nil { // it fails on some volumes of Windows
		path = resolved
	}
	lock, err := dirlock.Acquire(path, s.config.LockTimeout, s.config.Logger)
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", path, err)
	}
	s.dir = append(s.dir, lock)
	dir, err := journal.OpenDir(path)
	if err != nil {
		return nil, fmt.Errorf("data directory: %w", err)
	}
	s.dir = append(s.dir, dir)
	return dir, nil
}

// Count returns how many items and deliveries the journal in a directory has. It changes nothing.
func Count(path string) (items, deliveries int, err error) {
	dir, err := journal.OpenDir(path)
	if err != nil {
		return 0, 0, err
	}
	defer dir.Close()
	_, r, err := readJournal(journal.Config{Dir: dir})
	if r.Snapshot == nil {
		return 0, 0, err
	}
	for range r.All {
		items++
	}
	return items, len(r.Deliveries), nil
}

func readJournal(c journal.Config) (*journal.Found, Recovered, error) {
	replay := codec.NewReplay()
	found, err := journal.Read(c, replay.Add)
	if err != nil || found.Empty() {
		return found, Recovered{}, err
	}
	return found, Recovered{replay.Snapshot(), !found.Whole(), found.Position()}, nil
}

// Start goes on from a snapshot, which may be nil. That is what Open recovered unless amended is
// set, and then the journal is written anew. It fails with store.ErrFull if the items do not fit.
func (s *Store) Start(from *state.Snapshot, amended bool) error {
	from, grace := cmp.Or(from, &state.Snapshot{}), s.config.StartGrace
	table, err := s.state.NewTable(from, grace)
	if err != nil {
		return err
	}
	s.stretchEvents(from, grace, from.Events)
	if from.Events != nil {
		s.feed.Resume(from.Events)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	saved := tableSize(table)
	for _, d := range from.Deliveries {
		saved += state.DeliverySize(d.Item, d.Hook) + int64(len(d.Error))
	}
	if s.found != nil && s.found.Whole() && !amended {
		s.journal, err = s.found.Continue(s.checkpoint)
	}
	if s.journal != nil && !s.journal.Fits(saved+s.overdueSize(table)) {
		s.state.Postpone(table)
	}
	s.transactLocked(exclusive, func() { s.closing.Go(s.state.Resume(table, from, grace).Close) })
	if s.found != nil && s.journal == nil && err == nil {
		snapshot := s.state.Snapshot()
		snapshot.Items, snapshot.Events = append(snapshot.Items, inWriteOrder(table)), s.feed.History()
		s.journal, err = s.found.Replace(codec.Checkpoint(snapshot), s.checkpoint)
	}
	if s.found = nil; err != nil {
		return fmt.Errorf("cannot write the journal: %w", err)
	} else if s.journal != nil {
		s.noteSize()
	}
	s.startWatch()
	return nil
}

// Freeze refuses all writes and answers, and fires no more items, so that a last backup misses nothing.
func (s *Store) Freeze() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.frozen = true
	s.state.Stop()
	if s.relax != nil {
		s.relax.Stop()
	}
	if s.watch.stop != nil {
		s.watch.stop()
	}
}

// Close implements store.Store.
func (s *Store) Close() { _ = s.Shutdown() }

// Shutdown is Close, and reports whether the journal could be synced. It may be called twice.
func (s *Store) Shutdown() error { return s.shutdown() }

func (s *Store) close() (err error) {
	s.Freeze()
	s.watch.following.Lock() // for good
	s.follow()
	if s.journal != nil {
		_ = s.await(context.Background(), s.transact(func() {})) // which may take a compaction; Close reports a failure
		s.journal.StopCompacting()                               // a closed table is empty
	}
	s.transact(func() { s.closed = true })
	s.state.Table().Close()
	s.mu.Lock()
	s.transactLocked(exclusive, func() { s.forgetUpTo(math.MaxUint64) })
	s.mu.Unlock()
	s.closing.Wait()
	if s.journal != nil {
		err = s.journal.Close()
	}
	for _, c := range s.dir {
		err = errors.Join(err, c.Close())
	}
	return err
}
