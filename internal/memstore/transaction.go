package memstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore/codec"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

var (
	errClosed = fmt.Errorf("%w: it is shutting down", store.ErrUnavailable)
	// errInDoubt is for a change that has been made, but not committed.
	errInDoubt = fmt.Errorf("%w: the journal failed during this request, which may yet take effect", store.ErrUnavailable)
)

// isolation says whether single reads may go on during a transaction. With a journal they never do.
type isolation bool

const shared, exclusive isolation = false, true

// write runs fn as a transaction for a client, and returns once that is committed. Without room
// on disk it is refused, and nothing has changed.
func (s *Store) write(ctx context.Context, need room, how isolation, fn func()) error {
	var entry uint64
	if err := s.admit(ctx, need, func() { entry = s.transactLocked(how, fn) }); err != nil {
		return err
	}
	return s.awaitWrite(ctx, entry)
}

// transact runs fn under mu, and makes its changes one entry of the journal. It returns the
// journal's last entry: what fn has seen may be shown once that is committed.
func (s *Store) transact(fn func()) (seen uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.transactLocked(shared, fn)
}

func (s *Store) transactLocked(how isolation, fn func()) (seen uint64) {
	if how == exclusive || s.journal != nil {
		s.gate.Lock()
		defer s.gate.Unlock()
	}
	if s.journal != nil {
		defer func() { seen = s.appendEntry() }() // also if an extension panics
	}
	s.spareIfPaused()
	fn()
	return 0
}

// record hears of each change within a transaction. An event is hidden until its entry is committed.
func (s *Store) record(c state.Change) {
	s.changes++
	switch {
	case s.closed:
	case s.journal != nil && c.Kind == state.Published:
		s.log.entry.Add(c, s.feed.Stage(c.Event))
		s.log.events++
	case s.journal != nil:
		s.log.entry.Add(c, events.ID{})
		s.log.note(c)
	case c.Kind == state.Published:
		s.feed.Publish(c.Event)
	case c.Kind == state.Flushed:
		s.closing.Go(c.Old.Close)
	}
}

// appendEntry ends a transaction, and returns the journal's last entry.
func (s *Store) appendEntry() uint64 {
	l := &s.log
	if len(l.entry.Bytes) > 0 {
		var reveal func()
		if n := l.events; n > 0 {
			reveal = func() { s.feed.Reveal(n) }
		}
		l.entry, l.restored, l.events = codec.Encoder{Bytes: s.journal.Append(l.entry.Bytes, l.restored, reveal)}, nil, 0
		l.last++
		s.noteSize()
	}
	s.forgetUpTo(s.journal.Committed())
	return l.last
}

// await returns when an entry is committed, the journal is failing, or ctx ends. No lock may be held.
func (s *Store) await(ctx context.Context, entry uint64) error {
	if s.journal == nil {
		return nil
	} else if err := s.journal.Wait(ctx, entry); err != nil {
		return cmp.Or(ctx.Err(), refusal(err))
	}
	return nil
}

func (s *Store) awaitWrite(ctx context.Context, entry uint64) error {
	if s.journal == nil {
		return nil
	}
	switch err := s.journal.Wait(ctx, entry); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		return errInDoubt
	}
}

// awaitBriefly is for answers that must come even if the disk hangs.
func (s *Store) awaitBriefly(ctx context.Context, entry uint64) {
	if s.journal != nil {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_ = s.journal.Wait(ctx, entry)
	}
}

// failing returns the error that writes get while the journal commits nothing.
func (s *Store) failing() error {
	if s.journal == nil {
		return nil
	}
	return refusal(s.journal.Err())
}

// refusal turns the journal's error into one for clients, who are not told its paths.
func refusal(err error) error {
	if err == nil {
		return nil
	} else if journal.IsFull(err) {
		return store.ErrDiskFull
	}
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	return fmt.Errorf("%w: the journal cannot be written: %w", store.ErrUnavailable, err)
}

// Tx is the store while a caller has it to itself.
type Tx struct {
	s *Store
	// If the journal was failing at the start, writes get its error, and reads are as of its last commit.
	failing   error
	committed uint64
}

// Transact runs fn atomically against every other use of the store.
func (s *Store) Transact(fn func(Tx)) error {
	tx := Tx{s: s}
	var entry uint64
	err := s.admit(context.Background(), room{}, func() {
		if tx.failing = s.failing(); tx.failing != nil {
			tx.committed = s.journal.Committed()
		}
		entry = s.transactLocked(exclusive, func() { fn(tx) })
	})
	if err != nil || tx.failing != nil {
		return err
	}
	return s.awaitWrite(context.Background(), entry)
}

// Do runs one operation.
func (tx Tx) Do(op store.Op) store.Result {
	if tx.failing != nil && op.Kind == store.Get {
		return tx.s.getAsOf(tx.committed, op.Key)
	} else if tx.failing != nil {
		return store.Result{Err: tx.failing}
	} else if _, err := tx.s.reserve(tx.s.roomFor([]store.Op{op})); err != nil {
		return store.Result{Err: err}
	}
	return tx.s.state.Do(op)
}

// Items returns the live items, oldest value first.
func (tx Tx) Items() iter.Seq[store.Item] {
	if tx.failing != nil {
		return liveItems(tx.s.entriesAsOf(tx.committed, inWriteOrder), tx.s.clock.Now())
	}
	return liveItems(inWriteOrder(tx.s.state.Table()), tx.s.clock.Now())
}
