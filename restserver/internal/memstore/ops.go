package memstore

import (
	"cmp"
	"context"
	"iter"
	"strconv"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// Do implements store.Store.
func (s *Store) Do(_ context.Context, ops ...store.Op) ([]store.Result, error) {
	results := make([]store.Result, len(ops))
	switch {
	case len(ops) != 1:
		return results, s.Transact(func(tx Tx) {
			for i, op := range ops {
				results[i] = tx.Do(op)
			}
		})
	case ops[0].Kind == store.Get:
		results[0] = s.Get(ops[0].Key)
	default:
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.frozen {
			return nil, errClosed
		}
		results[0] = s.write(ops[0])
	}
	return results, nil
}

// Get is Do for one read.
func (s *Store) Get(key string) store.Result {
	s.gate.RLock()
	defer s.gate.RUnlock()
	return s.get(key)
}

// Tx is the store while a transaction has it to itself.
type Tx struct{ s *Store }

// Transact runs fn atomically against every other use of the store.
func (s *Store) Transact(fn func(Tx)) error {
	if err := s.lock(); err != nil {
		return err
	}
	defer s.unlock()
	fn(Tx{s})
	return nil
}

// Do runs one operation.
func (tx Tx) Do(op store.Op) store.Result {
	if op.Kind == store.Get {
		return tx.s.get(op.Key)
	}
	return tx.s.write(op)
}

// Items returns the live items, oldest value first.
func (tx Tx) Items() iter.Seq[store.Item] {
	return liveItems(tx.s.cache().Snapshot().All(), tx.s.clock.Now())
}

// peek returns the key's live object, or nil.
func (s *Store) peek(key string) (*object, store.Result) {
	for {
		cache := s.cache()
		e, ok := cache.Peek(key)
		now := s.clock.Now()
		if ok && live(e.Deadline, now) {
			return e.Value, store.Result{Found: true, Item: itemOf(e), Now: now}
		}
		// A write may have extended the key's life while we read the clock.
		if again, _ := cache.Peek(key); again == e {
			return nil, store.Result{Now: now}
		}
	}
}

func (s *Store) get(key string) store.Result {
	_, r := s.peek(key)
	if strategy := s.config.Strategy; r.Found && (strategy == policies.LRU || strategy == policies.S3FIFO) {
		s.cache().Get(key) // counts the use
	}
	return r
}

// write needs mu. No other write can come between its steps, but the deadline
// can: then it starts again, and finds the item absent.
func (s *Store) write(op store.Op) store.Result {
	for {
		old, r := s.peek(op.Key)
		if !op.If.Holds(r.Item.ETag) {
			r.Err = store.ErrCondition
			return r
		}
		done := true
		switch op.Kind {
		case store.Delete:
			if _, r.Found = s.cache().Remove(op.Key); r.Found || s.outbox.holds[op.Key] != nil {
				s.wrote(op.Key)
			}
		case store.Touch:
			done = old == nil || s.touch(op, old, &r)
		case store.Incr:
			op.KeepDeadline = true
			if op.Value, r.Err = sum(old, op.Delta); r.Err != nil {
				break
			}
			fallthrough
		default:
			done = s.put(op, old, &r)
		}
		if done {
			return r
		}
	}
}

func (s *Store) touch(op store.Op, old *object, r *store.Result) bool {
	ttl, hooks := cmp.Or(op.TTL, old.ownTTL()), op.Hooks.Over(old.ownHooks())
	if r.Err = s.admit(hooks, ttl != cacher.Forever, false); r.Err != nil {
		return true
	}
	if !s.cache().Touch(op.Key, ttl) {
		return false
	}
	old.set(ttl, hooks)
	s.changed(op.Key)
	r.Item.Deadline = s.deadline(op.Key, r.Now)
	return true
}

func (s *Store) put(op store.Op, old *object, r *store.Result) bool {
	ttl, hooks, expires, action := op.TTL, op.Hooks, op.TTL != cacher.Forever, cacher.Store
	if op.KeepDeadline && old != nil {
		ttl, hooks, expires, action = old.ownTTL(), hooks.Over(old.ownHooks()), !r.Item.Deadline.IsZero(), cacher.StoreKeepDeadline
	}
	if store.Cost(op.Key, op.Value) > s.config.MaxBytes {
		r.Err = store.ErrTooLarge
	} else {
		r.Err = s.admit(hooks, expires, s.config.Hooks.OnKickout != "" && s.needsKickout(op, old))
	}
	if r.Err != nil {
		return true
	}
	if old == nil {
		if _, overdue := s.cache().Peek(op.Key); overdue {
			s.cache().Remove(op.Key) // so that its timeout comes before any kickout
		}
	}
	fresh := newObject(op.Value, ttl, hooks)
	stored, err := s.cache().Update(op.Key, ttl, func(_ *object, found bool) (*object, cacher.Action) {
		if found != (old != nil) {
			return nil, cacher.Skip
		}
		return fresh, action
	})
	if err != nil {
		r.Err = store.ErrFull
	} else if stored == fresh {
		s.wrote(op.Key)
		r.Item = store.Item{Key: op.Key, Value: op.Value, Deadline: s.deadline(op.Key, r.Now)}
	}
	return err != nil || stored == fresh
}

func (s *Store) deadline(key string, now time.Time) time.Time {
	if e, ok := s.cache().Peek(key); ok {
		return e.Deadline
	}
	return now
}

func (s *Store) needsKickout(op store.Op, old *object) bool {
	stats := s.cache().Stats()
	items, cost := stats.Len+1, stats.Cost+store.Cost(op.Key, op.Value)
	if old != nil {
		items, cost = items-1, cost-store.Cost(op.Key, old.Value)
	}
	return s.config.Strategy != policies.NoAdd && (s.config.Slots > 0 && items > s.config.Slots || cost > s.config.MaxBytes)
}

func sum(old *object, delta int64) (store.Value, error) {
	var n int64
	if old != nil {
		var ok bool
		if n, ok = store.ParseInteger(old.Data); !ok {
			return store.Value{}, store.ErrNotInteger
		}
	}
	if total := n + delta; total > n == (delta > 0) {
		return store.NewValue(strconv.AppendInt(nil, total, 10), store.JSON), nil
	}
	return store.Value{}, store.ErrOverflow
}
