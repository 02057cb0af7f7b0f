package memstore

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Do implements store.Store.
func (s *Store) Do(_ context.Context, ops ...store.Op) ([]store.Result, error) {
	results := make([]store.Result, len(ops))
	var room int64
	for i := range ops {
		room += roomFor(ops[i])
	}
	if room == 0 {
		s.read(ops, results)
		return results, nil
	}
	how := plain
	if len(ops) > 1 {
		how = exclusive
	}
	err := s.request(room, func() uint64 {
		return s.stepLocked(how, func() {
			for i, op := range ops {
				results[i] = s.do(op)
			}
		})
	})
	return results, err
}

// roomFor returns what an operation may add to the journal, which is 0 only for a read.
func roomFor(op store.Op) int64 {
	if op.Kind == store.Get {
		return 0
	}
	return int64(len(op.Key)+len(op.Value.Data)) + recordRoom
}

// do needs mu.
func (s *Store) do(op store.Op) store.Result {
	if op.Kind == store.Get {
		return s.get(op.Key)
	}
	return s.write(op)
}

// peek returns the key's live entry, which has no Value if there is none.
func (s *Store) peek(key string, withETag bool) (entry, store.Result) {
	e, found := s.cache().Peek(key)
	r := store.Result{Now: s.clock.Now()} // afterwards, or a write between the two could leave more than its TTL
	if found {
		r.Found, r.Item = true, itemOf(e)
	}
	if found && withETag {
		r.Item = tagged(r.Item)
	}
	return e, r
}

// write turns an operation into a change. No other write can come between its steps, but
// the deadline can: then it starts again, and finds the item absent. It needs mu, as do
// the functions after it.
func (s *Store) write(op store.Op) store.Result {
	for {
		old, r := s.peek(op.Key, op.Kind != store.Put || len(op.If.Match)+len(op.If.NoneMatch) > 0)
		switch {
		case op.Kind == store.Delete:
			r.Err = s.delete(op, old, r)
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

func (s *Store) delete(op store.Op, old entry, r store.Result) error {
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
	return s.apply(removal{op.Key, old})
}

func (s *Store) touch(op store.Op, old entry, r *store.Result) error {
	if !r.Found {
		return nil
	}
	t := &touch{old, old, cmp.Or(op.TTL, old.Value.ownTTL()), op.Hooks.Over(old.Value.ownHooks())}
	t.Deadline = deadlineOf(t.ttl, r.Now)
	if s.addsToBacklog(t.hooks, t.Deadline, old) {
		return store.ErrBacklog
	}
	err := s.apply(t)
	r.Item.Deadline, r.Now = t.Deadline, startOf(t.Deadline, t.ttl, r.Now)
	return err
}

func (s *Store) put(op store.Op, old entry, r *store.Result) (err error) {
	if op.Kind == store.Incr {
		op.KeepDeadline = true
		if op.Value, err = sum(old.Value, op.Delta); err != nil {
			return err
		}
	}
	w, deadline := &write{over: old, ttl: op.TTL, action: cacher.Store}, deadlineOf(op.TTL, r.Now)
	if op.KeepDeadline && r.Found {
		deadline, w.ttl, w.action = old.Deadline, old.Value.ownTTL(), cacher.StoreKeepDeadline
		op.Hooks = op.Hooks.Over(old.Value.ownHooks())
	}
	w.entry = newEntry(op.Key, op.Value, versionAfter(s.lastVersion, r.Now), w.ttl, op.Hooks)
	w.Deadline = deadline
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
		r.Item = store.Item{Key: op.Key, Value: op.Value, Deadline: w.Deadline, Version: w.Value.version}
	}
	if err == nil && w.action == cacher.Store {
		r.Now = startOf(w.Deadline, w.ttl, r.Now)
	}
	return err
}

// startOf returns the time at which the cache set a deadline, which is a little after now.
func startOf(deadline time.Time, ttl time.Duration, now time.Time) time.Time {
	if deadline.IsZero() {
		return now
	}
	return deadline.Add(-max(ttl, 0))
}

func sum(old *object, delta int64) (store.Value, error) {
	var n int64
	if old != nil {
		var ok bool
		if n, ok = store.ParseInteger(old.value().Data); !ok {
			return store.Value{}, store.ErrNotInteger
		}
	}
	if total := n + delta; total > n == (delta > 0) {
		return store.NewValue(strconv.AppendInt(nil, total, 10), store.JSON), nil
	}
	return store.Value{}, store.ErrOverflow
}
