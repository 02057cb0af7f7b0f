package memstore

import (
	"context"
	"iter"
	"time"

	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// This file has the reads of items. Each waits until what it has seen is committed. While the
// journal is failing, it answers as of the last commit.

// Get is Do for one read. It does not wait for a restore or a flush, but answers as of before it.
func (s *Store) Get(key string) store.Result { return s.get(context.Background(), key) }

// get also answers as of the last commit if ctx ends.
func (s *Store) get(ctx context.Context, key string) store.Result {
	if s.paused() {
		s.transact(func() {}) // which gives the grace
	}
	s.gate.RLock()
	r, seen := s.state.Get(key), s.lastChangeTo(key)
	restoring := seen > 0 && s.log.flushed > s.journal.Committed() // which can take seconds
	s.gate.RUnlock()
	if seen == 0 || !restoring && s.journal.Wait(ctx, seen) == nil {
		return r
	}
	s.gate.RLock()
	defer s.gate.RUnlock()
	return s.getAsOf(s.journal.Committed(), key)
}

// read is Do for reads alone.
func (s *Store) read(ctx context.Context, ops []store.Op, results []store.Result) {
	if len(ops) == 1 && ops[0].Kind == store.Get {
		results[0] = s.get(ctx, ops[0].Key)
		return
	}
	var seen uint64
	s.transact(func() {
		for i, op := range ops {
			results[i], seen = s.state.Do(op), max(seen, s.lastChangeTo(op.Key))
		}
	})
	err := s.await(ctx, seen)
	if err == nil {
		return
	}
	s.transact(func() {
		committed := s.journal.Committed()
		for i, op := range ops {
			if results[i] = s.getAsOf(committed, op.Key); op.Kind == store.Look { // what was overdue then is not kept
				results[i] = store.Result{Err: err}
			}
		}
	})
}

// Random implements store.Store.
func (s *Store) Random(ctx context.Context) (key string, _ error) {
	pick := func(entries iter.Seq[object.Entry]) string {
		for item := range liveItems(entries, s.clock.Now()) {
			return item.Key
		}
		return ""
	}
	s.gate.RLock()
	key, seen := pick(anyOrder(s.state.Table())), s.log.last
	if key != "" {
		seen = s.lastChangeTo(key)
	}
	s.gate.RUnlock()
	if s.await(ctx, seen) != nil {
		s.transact(func() { key = pick(s.entriesAsOf(s.journal.Committed(), anyOrder)) })
	}
	return key, nil
}

// Items implements store.Store.
func (s *Store) Items(ctx context.Context, _ bool) (iter.Seq[store.Item], error) {
	var now time.Time
	var seen uint64
	entries := s.copyItems(func() { now, seen = s.clock.Now(), s.log.last })
	if s.await(ctx, seen) != nil {
		s.transact(func() { entries = s.entriesAsOf(s.journal.Committed(), inWriteOrder) })
	}
	return liveItems(entries, now), nil
}

// copyItems returns the items of one moment, overdue ones included, oldest value first. It calls
// atThatMoment under mu.
func (s *Store) copyItems(atThatMoment func()) iter.Seq[object.Entry] {
	s.mu.Lock()
	c := s.state.BeginCopy()
	s.mu.Unlock()
	c.Take()
	s.mu.Lock()
	defer s.mu.Unlock()
	atThatMoment()
	return s.state.EndCopy(c)
}

// Objects implements store.Store. Unless the query is Whole, it takes mu only after the search, and only with a journal.
func (s *Store) Objects(ctx context.Context, q store.ObjectQuery) (store.ObjectPage, error) {
	list := s.state.Table().Objects
	if q.Whole {
		list = s.state.WholeObjects
	}
	page, err := list(q)
	if page.Now = s.clock.Now(); err != nil || s.journal == nil {
		return page, err
	}
	return page, s.await(ctx, s.transact(func() {}))
}

// HookUse is how many items name a webhook, and how many deliveries are for it.
type HookUse struct{ Items, Deliveries int }

// HooksInUse may look at every item.
func (s *Store) HooksInUse() map[string]HookUse {
	use := map[string]HookUse{}
	var named bool
	s.transact(func() {
		named = s.state.Table().HookBytes() > 0
		for hook, total := range s.state.Totals() {
			use[hook] = HookUse{Deliveries: total.Pending + total.Failed}
		}
	})
	if !named {
		return use
	}
	for _, o := range s.state.Table().All() {
		hooks := o.Hooks()
		for i, hook := range [...]string{hooks.OnTimeout, hooks.OnKickout} {
			if hook != "" && (i == 0 || hook != hooks.OnTimeout) {
				use[hook] = HookUse{use[hook].Items + 1, use[hook].Deliveries}
			}
		}
	}
	return use
}

func liveItems(entries iter.Seq[object.Entry], now time.Time) iter.Seq[store.Item] {
	return func(yield func(store.Item) bool) {
		entries(func(e object.Entry) bool { return !object.Live(e, now) || yield(object.Item(e)) })
	}
}
