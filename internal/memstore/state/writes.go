package state

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// Get reads an item, and counts that as a use. It is safe at any time.
func (s *State) Get(key string) store.Result {
	_, r := s.peek(key, true)
	if strategy := s.config.Strategy; r.Found && (strategy == policies.LRU || strategy == policies.S3FIFO) {
		s.Table().Get(key)
	}
	return r
}

// peek returns the key's live entry, if there is one.
func (s *State) peek(key string, withETag bool) (object.Entry, store.Result) {
	e, found := s.Table().Peek(key)
	r := store.Result{Now: s.clock.Now()} // afterwards, or a write between the two could leave more than its TTL
	if found {
		r.Found, r.Item = true, object.Item(e)
	}
	if found && withETag {
		r.Item = r.Item.Tagged()
	}
	return e, r
}

// look finds the key's item until its timeout is over.
func (s *State) look(key string) store.Result {
	e, found := s.Table().inside.Peek(key)
	h, r := s.holdAt(key), store.Result{Now: s.clock.Now()}
	if h.awaitsCallback() {
		e, found = h.item, true
	}
	if found {
		r.Found, r.Item, r.TTL, r.Overdue = true, object.Item(e), max(e.Value.TTL(), 1), h != nil || !object.Live(e, r.Now)
	}
	return r
}

func (s *State) unchanged(op store.Op) bool {
	r := s.look(op.Key)
	return op.If.Unchanged.Equal(r.Sighting())
}

// errOverdue means that the live item that a write has seen has fallen due since.
var errOverdue = errors.New("the item has just fallen due")

// Do runs an operation. No other can come between its steps, but the deadline can: then it
// starts again, and finds the item absent.
func (s *State) Do(op store.Op) store.Result {
	switch op.Kind {
	case store.Get:
		return s.Get(op.Key)
	case store.Look:
		return s.look(op.Key)
	}
	for {
		old, r := s.peek(op.Key, op.Kind != store.Put || len(op.If.Match)+len(op.If.NoneMatch) > 0)
		switch {
		case op.If.Unchanged != nil && !s.unchanged(op):
			r.Err = store.ErrCondition
		case op.Kind == store.Delete:
			r.Err = s.delete(op, old, r.Item)
		case op.Kind == store.Cancel:
			r.Err = s.cancel(op, old, &r)
		case !op.If.Holds(r.Item):
			r.Err = store.ErrCondition
		case op.Kind != store.Touch:
			r.Err = s.put(op, old, &r)
		case r.Found:
			r.Err = s.touch(op, old, &r)
		}
		if !errors.Is(r.Err, errOverdue) {
			return r
		}
	}
}

// delete takes out a live item, or else detaches the key.
func (s *State) delete(op store.Op, old object.Entry, item store.Item) error {
	if old.Value == nil {
		s.fireIfOverdue(op.Key)
	}
	h := s.holdAt(op.Key)
	if h != nil {
		item.Version = h.item.Value.Version
	}
	if !op.If.Holds(item) {
		return store.ErrCondition
	} else if old.Value == nil && h == nil {
		return nil
	}
	_, found := s.Table().Remove(op.Key)
	s.collect(s.Table())
	if found != (old.Value != nil) {
		return errOverdue
	}
	s.record(Change{Kind: Removed, Item: object.Entry{Key: op.Key}, Was: old})
	s.detach(op.Key)
	return nil
}

func (s *State) cancel(op store.Op, old object.Entry, r *store.Result) error {
	if old.Value == nil {
		s.fireIfOverdue(op.Key)
	}
	if h := s.holdAt(op.Key); h != nil {
		if i := slices.IndexFunc(h.deliveries, func(d *delivery) bool { return d.Hook == store.Callback && d.State == Waiting }); i >= 0 {
			s.unfile(h.deliveries[i])
			r.Found, r.Item = true, object.Item(h.item)
		}
	}
	r.Unreadable = len(s.outbox.unreadable[op.Key]) > 0
	return s.delete(op, old, r.Item)
}

func (s *State) touch(op store.Op, old object.Entry, r *store.Result) error {
	ttl, hooks, e := cmp.Or(op.TTL, old.Value.TTL()), op.Hooks.Over(old.Value.Hooks()), old
	e.Deadline = deadlineOf(ttl, r.Now)
	if s.addsToBacklog(hooks, e.Deadline, old) {
		return store.ErrBacklog
	} else if !s.Table().Touch(e.Key, ttl) {
		return errOverdue
	}
	s.Table().hookBytes += hooks.Len() - e.Value.Hooks().Len()
	e.Value.Set(ttl, hooks)
	e.Value.SetDate(time.Time{})
	s.Table().noteGrowth(e)
	e = s.Table().exact(e)
	s.record(Change{Kind: Touched, Item: e, Was: old})
	r.Item.Deadline, r.Item.Hooks, r.Now = e.Deadline, hooks, startOf(e.Deadline, ttl, r.Now)
	return nil
}

func (s *State) put(op store.Op, old object.Entry, r *store.Result) (err error) {
	if op.Kind == store.Incr {
		op.KeepDeadline = true
		if op.Value, err = sum(r.Item, r.Found, op.Delta); err != nil {
			return err
		}
	}
	item := store.Item{Key: op.Key, Value: op.Value, Deadline: deadlineOf(op.TTL, r.Now), Version: versionAfter(s.lastVersion, r.Now)}
	action := cacher.Store
	if !op.Until.IsZero() {
		item.Deadline, op.TTL = op.Until, max(op.Until.Sub(r.Now), 1)
	} else if op.KeepDeadline && r.Found {
		item.Deadline, op.TTL, op.Hooks, action = object.Deadline(old), old.Value.TTL(), op.Hooks.Over(old.Value.Hooks()), cacher.StoreKeepDeadline
	}
	if err := store.CheckSize(op.Key, op.Value, s.config.MaxBytes); err != nil {
		return err
	}
	e := object.New(item, cmp.Or(op.OwnTTL, op.TTL), op.Hooks)
	if !op.Until.IsZero() || action == cacher.StoreKeepDeadline {
		e.Value.SetDate(item.Deadline)
	}
	if s.addsToBacklog(op.Hooks, e.Deadline, old) || s.backlogged(s.config.Hooks.OnKickout) && s.needsKickout(e, old) {
		return store.ErrBacklog
	}
	if !r.Found {
		s.fireIfOverdue(op.Key) // so that its timeout comes before any kickout
	}
	if err := s.makeRoom(e, old); err != nil {
		return err
	}
	e, err = s.store(e, old, func(t *Table) error {
		if r.Found && op.If.Unchanged != nil && !s.unchanged(op) { // the deadline has come since
			return errOverdue
		} else if !op.Until.IsZero() {
			return t.SetUntil(e.Key, e.Value, op.Until)
		}
		return t.swap(old.Value, e, op.TTL, action)
	})
	if err != nil {
		return err
	}
	r.Item, r.Item.Deadline, r.Item.Hooks = item, object.Deadline(e), op.Hooks
	if action == cacher.Store {
		r.Now = startOf(e.Deadline, op.TTL, r.Now)
	}
	return nil
}

// store puts e in place of the live item old, if any, through write. It returns e as the cache has it.
func (s *State) store(e, old object.Entry, write func(*Table) error) (object.Entry, error) {
	t := s.Table()
	err := write(t)
	s.collect(t)
	if errors.Is(err, errOverdue) {
		return e, err
	} else if err != nil {
		return e, store.ErrFull
	}
	t.count(e, 1)
	s.lastVersion, e = max(s.lastVersion, e.Value.Version), t.exact(e)
	s.record(Change{Kind: Written, Item: e, Was: old})
	s.detach(e.Key)
	return e, nil
}

// deadlineOf is zero for a TTL that never ends.
func deadlineOf(ttl time.Duration, now time.Time) time.Time {
	if ttl == cacher.Forever {
		return time.Time{}
	}
	return now.Add(max(ttl, 0))
}

// startOf returns the time at which the cache set a deadline, which is a little after now.
func startOf(deadline time.Time, ttl time.Duration, now time.Time) time.Time {
	if deadline.IsZero() {
		return now
	}
	return deadline.Add(-max(ttl, 0))
}

// versionAfter returns the version for a value that is written now.
func versionAfter(last uint64, now time.Time) uint64 {
	return max(last+1, uint64(max(now.UnixMicro(), 0)))
}

func sum(old store.Item, found bool, delta int64) (store.Value, error) {
	n, ok := store.ParseInteger(old.Data)
	if found && !ok {
		return store.Value{}, store.ErrNotInteger
	}
	if total := n + delta; total > n == (delta > 0) {
		return store.NewValue(strconv.AppendInt(nil, total, 10), store.JSON), nil
	}
	return store.Value{}, store.ErrOverflow
}
