// Package memstore is the store that lives in this process, with or without a journal.
//
// Package state has its rules, and package codec its formats. This one locks and saves. A method
// runs the rules in a transaction, whose changes become one entry of the journal, and then waits
// for that entry's commit: see transaction.go.
package memstore

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Store implements store.Store, and adds transactions and backups.
type Store struct {
	config   Config
	clock    clock.Clock
	feed     *events.Feed
	shutdown func() error
	dir      []io.Closer      // the directory and its lock, if there is one
	found    *journal.Found   // what Open read, until Start
	journal  *journal.Journal // nil if there is none; set under both locks, before the store serves
	closing  sync.WaitGroup   // tables that have been replaced

	// gate keeps single reads out of the middle of a batch, and with a journal out of any
	// transaction. It is taken after mu, and either of the two lets one read log.
	gate sync.RWMutex
	log  uncommitted

	mu            sync.Mutex // guards the fields below
	state         *state.State
	frozen        bool
	closed        bool      // no change is recorded any more, so an item that falls due stays in the journal
	stalled       bool      // a timeout waits for room that no pending delivery will free
	warnedOfStall bool      // and there has been little room since
	reached       time.Time // a program's items that are due by then have timed out, and the journal has committed that
	changes       uint64
	relax         *clock.Timer // for the event buffer, after a burst
	watch         watch
}

// Do implements store.Store.
func (s *Store) Do(ctx context.Context, ops ...store.Op) ([]store.Result, error) {
	results := make([]store.Result, len(ops))
	need := s.roomFor(ops)
	if need.log == 0 {
		s.read(ctx, ops, results)
		return results, nil
	}
	return results, s.write(ctx, need, isolation(len(ops) > 1), func() {
		for i, op := range ops {
			results[i] = s.state.Do(op)
		}
	})
}

// Flush implements store.Store.
func (s *Store) Flush(context.Context) error { return s.Restore(&state.Snapshot{}) }

// Info implements store.Store.
func (s *Store) Info(ctx context.Context) (info store.Info, _ error) {
	s.state.Table().Len() // counts off a mass expiry before writers have to wait for it
	s.awaitBriefly(ctx, s.transact(func() { info = s.state.Info(); info.Stalled = s.stalled }))
	return info, nil
}

// Subscribe implements store.Store.
func (s *Store) Subscribe(ctx context.Context, lastID string) (*events.Reader, error) {
	if s.journal != nil {
		s.awaitBriefly(ctx, s.transact(func() {})) // so that "from now on" leaves out what has happened
	}
	return s.feed.Reader(lastID), nil
}

// Claim implements store.Outbox. Nothing is claimed while the journal is failing, since no answer could be recorded.
//
// A webhook is called once its delivery is committed. A program's callback need not wait for that, as the item would
// fall due again under the same ID. Only a start's grace could keep it from that, and one commit rules that out for all that are due.
func (s *Store) Claim(_ context.Context, demand store.Demand, answers ...*store.Answer) (claimed []store.Delivery, _ error) {
	if len(answers) > 0 {
		s.settle(answers)
	}
	if err := s.failing(); err != nil {
		return nil, err
	}
	var seen uint64
	s.mu.Lock()
	s.transactLocked(shared, func() { claimed = s.state.Claim(demand) })
	if s.journal != nil && s.log.reachedIn <= s.journal.Committed() {
		s.reached = s.log.reached
	}
	for _, d := range claimed {
		if seen = max(seen, s.lastChangeTo(d.Event.Key)); d.Event.Deadline.After(s.reached) {
			seen = max(seen, s.log.reachedIn)
		}
	}
	s.mu.Unlock()
	if err := s.await(context.Background(), seen); err != nil {
		s.transact(func() {
			for _, d := range claimed {
				s.state.Settle(d.ID, store.Outcome{Kind: store.Unsent})
			}
		})
		return nil, err
	}
	return claimed, nil
}

// settle does not wait for the journal: an answer that a crash undoes is asked for again.
func (s *Store) settle(answers []*store.Answer) {
	err := s.admit(context.Background(), room{}, func() {
		s.transactLocked(shared, func() {
			for _, a := range answers {
				s.state.Settle(a.ID, s.withRoom(a))
			}
		})
	})
	for _, a := range answers {
		a.Err = err
	}
}

// withRoom returns the answer's outcome, or a failure if the disk has no room for the value in it. It needs mu.
func (s *Store) withRoom(a *store.Answer) store.Outcome {
	o := a.Outcome
	if v := o.Verdict.Value; v != nil && len(v.Data) > len(a.Event.Data) {
		const retryIn = 5 * time.Second
		if _, err := s.reserve(room{log: int64(len(v.Data)), live: int64(len(v.Data) - len(a.Event.Data))}); err != nil {
			s.config.NoRoom(a.Hook, a.ID)
			o = store.Outcome{Kind: store.Retry, RetryIn: retryIn, Failure: err.Error()}
		}
	}
	o.Failure = s.withRoomForFailure(o.Failure)
	return o
}

// Retry implements store.Outbox.
func (s *Store) Retry(ctx context.Context, ids ...string) (found int, err error) {
	err = s.write(ctx, room{log: int64(len(ids)) * operationBytes}, shared, func() {
		for _, id := range ids {
			if s.state.Retry(id) {
				found++
			}
		}
	})
	return found, err
}

// Discard implements store.Outbox.
func (s *Store) Discard(ctx context.Context, id string) (found bool, err error) {
	err = s.write(ctx, room{log: operationBytes}, shared, func() { found = s.state.Discard(id) })
	return found, err
}

// Deliveries implements store.Outbox.
func (s *Store) Deliveries(ctx context.Context, q store.Query) (page []store.Delivery, next string, err error) {
	if err := s.await(ctx, s.transact(func() { page, next, err = s.state.Deliveries(q) })); err != nil {
		return nil, "", err
	}
	return page, next, err
}

// Totals implements store.Outbox.
func (s *Store) Totals(ctx context.Context) (totals map[string]store.Total, _ error) {
	s.awaitBriefly(ctx, s.transact(func() { totals = s.state.Totals() }))
	return totals, nil
}

// Changes returns a number that grows with every change that a backup would hold.
func (s *Store) Changes() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changes
}

// JournalStatus is for a store that has a journal.
func (s *Store) JournalStatus() journal.Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.journal.Status()
}
