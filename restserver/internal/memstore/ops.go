package memstore

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"strconv"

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

// peek returns the key's live entry, which has no Value if there is none.
func (s *Store) peek(key string) (entry, store.Result) {
	r := store.Result{Now: s.clock.Now()}
	e, found := s.cache().Peek(key)
	if found {
		r.Found, r.Item = true, itemOf(e)
	}
	return e, r
}

func (s *Store) get(key string) store.Result {
	_, r := s.peek(key)
	if strategy := s.config.Strategy; r.Found && (strategy == policies.LRU || strategy == policies.S3FIFO) {
		s.cache().Get(key) // counts the use
	}
	return r
}

// write turns an operation into a change. No other write can come between its steps, but
// the deadline can: then it starts again, and finds the item absent. It needs mu, as do
// the functions after it.
func (s *Store) write(op store.Op) store.Result {
	for {
		old, r := s.peek(op.Key)
		switch {
		case op.Kind == store.Delete:
			r.Err = s.delete(op, r)
		case !op.If.Holds(r.Item):
			r.Err = store.ErrCondition
		case op.Kind == store.Touch:
			r.Err = s.touch(op, old, &r)
		default:
			r.Err = s.put(op, old, &r)
		}
		if !errors.Is(r.Err, errOverdue) {
			return r
		}
	}
}

func (s *Store) delete(op store.Op, r store.Result) error {
	if !r.Found {
		s.expire(op.Key)
	}
	h := s.holds[op.Key]
	if h != nil {
		r.Item.Version = h.version
	}
	if !op.If.Holds(r.Item) {
		return store.ErrCondition
	}
	if !r.Found && h == nil {
		return nil
	}
	return s.apply(removal{op.Key, r.Found})
}

func (s *Store) touch(op store.Op, old entry, r *store.Result) error {
	if !r.Found {
		return nil
	}
	t := &touch{old, cmp.Or(op.TTL, old.Value.ownTTL()), op.Hooks.Over(old.Value.ownHooks())}
	t.Deadline = deadlineOf(t.ttl, r.Now)
	if s.addsToBacklog(t.hooks, t.Deadline, old) {
		return store.ErrBacklog
	}
	err := s.apply(t)
	r.Item = itemOf(t.entry)
	return err
}

func (s *Store) put(op store.Op, old entry, r *store.Result) (err error) {
	if op.Kind == store.Incr {
		op.KeepDeadline = true
		if op.Value, err = sum(old.Value, op.Delta); err != nil {
			return err
		}
	}
	w := &write{entry: entry{Key: op.Key, Deadline: deadlineOf(op.TTL, r.Now)}, over: old.Value, ttl: op.TTL, action: cacher.Store}
	if op.KeepDeadline && r.Found {
		w.Deadline, w.ttl, w.action = old.Deadline, old.Value.ownTTL(), cacher.StoreKeepDeadline
		op.Hooks = op.Hooks.Over(old.Value.ownHooks())
	}
	w.Value = newObject(op.Value, versionAfter(s.lastVersion, r.Now), w.ttl, op.Hooks)
	if store.Cost(op.Key, op.Value) > s.config.MaxBytes {
		return store.ErrTooLarge
	}
	if s.addsToBacklog(op.Hooks, w.Deadline, old) || s.backlogged(s.config.Hooks.OnKickout) && s.needsKickout(w) {
		return store.ErrBacklog
	}
	if !r.Found {
		s.expire(op.Key) // so that its timeout comes before any kickout
	}
	if err = s.apply(w); err == nil {
		r.Item = itemOf(w.entry)
	}
	return err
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
