package memstore

import (
	"iter"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Tx is the store while a transaction has it to itself.
type Tx struct {
	s *Store
	// If the journal was failing at the start, writes get its error, and reads are as of its last commit.
	failing   error
	committed uint64
}

// Transact runs fn atomically against every other use of the store. It takes mu and the gate.
func (s *Store) Transact(fn func(Tx)) (err error) {
	tx := Tx{s: s}
	var seen uint64
	s.admit(func() {
		if s.frozen {
			err = errClosed
			return
		}
		if tx.failing = s.log.failing(); tx.failing != nil {
			tx.committed = s.log.journal.Committed()
		}
		seen = s.stepLocked(exclusive, func() { fn(tx) })
	})
	if err != nil || tx.failing != nil {
		return err
	}
	return s.log.waitForWrite(seen)
}

// Do runs one operation.
func (tx Tx) Do(op store.Op) store.Result {
	switch {
	case op.Kind == store.Get && tx.failing != nil:
		return tx.s.getAsOf(tx.committed, op.Key)
	case op.Kind == store.Get:
		return tx.s.get(op.Key)
	case tx.failing != nil:
		return store.Result{Err: tx.failing}
	}
	if err := tx.s.log.reserve(roomFor(op)); err != nil {
		return store.Result{Err: err}
	}
	return tx.s.write(op)
}

// Items returns the live items, oldest value first.
func (tx Tx) Items() iter.Seq[store.Item] {
	if tx.failing != nil {
		return liveItems(tx.s.entriesAsOf(tx.committed, inWriteOrder), tx.s.clock.Now())
	}
	return liveItems(tx.s.cache().Snapshot().All(), tx.s.clock.Now())
}
