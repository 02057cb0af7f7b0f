package memstore

import (
	"context"
	"iter"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// This file has the reads of items. Each waits until what it has seen is committed. While the
// journal is failing, it answers as of the last commit.

// Get is Do for one read. It does not wait for a restore or a flush, but answers as of before it.
func (s *Store) Get(key string) store.Result {
	s.gate.RLock()
	r, seen := s.get(key), s.log.lastChangeTo(key)
	replacing := !s.log.replacementsCommitted() // which can take seconds
	s.gate.RUnlock()
	if !replacing && s.log.wait(seen) == nil {
		return r
	}
	s.gate.RLock()
	defer s.gate.RUnlock()
	return s.getAsOf(s.log.journal.Committed(), key)
}

// get needs mu or the gate.
func (s *Store) get(key string) store.Result {
	_, r := s.peek(key, true)
	if strategy := s.config.Strategy; r.Found && (strategy == policies.LRU || strategy == policies.S3FIFO) {
		s.cache().Get(key) // counts the use
	}
	return r
}

// read is Do for reads alone. It takes mu.
func (s *Store) read(ops []store.Op, results []store.Result) {
	if len(ops) == 1 {
		results[0] = s.Get(ops[0].Key)
		return
	}
	var seen uint64
	s.step(plain, func() {
		for i, op := range ops {
			results[i], seen = s.get(op.Key), max(seen, s.log.lastChangeTo(op.Key))
		}
	})
	if s.log.wait(seen) == nil {
		return
	}
	s.step(plain, func() {
		committed := s.log.journal.Committed()
		for i, op := range ops {
			results[i] = s.getAsOf(committed, op.Key)
		}
	})
}

// Random implements store.Store.
func (s *Store) Random(context.Context) (string, error) {
	key, seen := s.pick()
	if s.log.wait(seen) != nil {
		key = s.pickCommitted()
	}
	return key, nil
}

// pick takes the gate, as does pickCommitted.
func (s *Store) pick() (key string, seen uint64) {
	s.gate.RLock()
	defer s.gate.RUnlock()
	for key := range s.cache().All() {
		return key, s.log.lastChangeTo(key)
	}
	return "", s.log.seen()
}

func (s *Store) pickCommitted() string {
	s.gate.RLock()
	defer s.gate.RUnlock()
	for item := range liveItems(s.entriesAsOf(s.log.journal.Committed(), anyOrder), s.clock.Now()) {
		return item.Key
	}
	return ""
}

// Items implements store.Store. It takes mu.
func (s *Store) Items(context.Context, bool) (iter.Seq[store.Item], error) {
	var now time.Time
	var seen uint64
	entries := s.list(func() { now, seen = s.clock.Now(), s.log.seen() })
	if s.log.wait(seen) != nil {
		s.step(plain, func() { entries = s.entriesAsOf(s.log.journal.Committed(), inWriteOrder) })
	}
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
