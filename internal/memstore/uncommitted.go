package memstore

import (
	"hash/maphash"
	"iter"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/memstore/codec"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

// uncommitted is the changes that a crash could still undo. A read waits for those that it has
// seen. If the journal fails, it looks past them instead.
type uncommitted struct {
	// The current transaction's entry, the items that end it if it is a restore, and how many events it has.
	entry    codec.Encoder
	restored []byte
	events   int

	last    uint64       // the last entry that was appended
	byKey   [4096]uint64 // the last that changed the item or a delivery of a key with that hash
	flushed uint64       // the last that replaced all items
	undo    []undo       // oldest first

	reached   time.Time // as last recorded
	reachedIn uint64    // by that entry
}

// undo is what an entry replaced: one key's live item, or else the whole table.
type undo struct {
	entry uint64
	key   string
	was   object.Entry
	table *state.Table
}

var keySeed = maphash.MakeSeed()

func (u *uncommitted) slot(key string) *uint64 {
	return &u.byKey[maphash.String(keySeed, key)%uint64(len(u.byKey))]
}

// note is for a change of the current transaction.
func (u *uncommitted) note(c state.Change) {
	switch entry := u.last + 1; {
	case c.Kind == state.Flushed:
		u.flushed, u.undo = entry, append(u.undo, undo{entry: entry, table: c.Old})
	case c.Kind == state.Written, c.Kind == state.Removed, c.Was.Value != nil: // an overdue item is absent, crash or not
		*u.slot(c.Item.Key), u.undo = entry, append(u.undo, undo{entry: entry, key: c.Item.Key, was: c.Was})
	case c.Kind == state.Filed && c.Delivery.Hook != store.Callback, c.Kind == state.Postponed: // see Store.Claim
		*u.slot(c.Item.Key) = entry
	case c.Kind == state.Reached:
		u.reached, u.reachedIn = c.Time, entry
	}
}

func (u *uncommitted) after(committed uint64) []undo {
	if i := slices.IndexFunc(u.undo, func(c undo) bool { return c.entry > committed }); i >= 0 {
		return u.undo[i:]
	}
	return nil
}

// forgetUpTo lets go of what the entries up to a committed one have replaced. It needs mu and the gate.
func (s *Store) forgetUpTo(committed uint64) {
	n := len(s.log.undo) - len(s.log.after(committed))
	for _, u := range s.log.undo[:n] {
		if u.table != nil {
			s.closing.Go(u.table.Close)
		}
	}
	s.log.undo = slices.Delete(s.log.undo, 0, n)
}

// lastChangeTo returns an entry after which the key has not changed. It needs mu or the gate.
func (s *Store) lastChangeTo(key string) uint64 {
	if s.journal == nil || s.log.last <= s.journal.Committed() {
		return 0
	}
	return max(*s.log.slot(key), s.log.flushed)
}

// getAsOf reads a key as an entry left it that is committed. It needs mu or the gate, held since
// the journal gave that number.
func (s *Store) getAsOf(committed uint64, key string) store.Result {
	r := store.Result{Now: s.clock.Now()}
	e, _ := s.state.Table().Peek(key)
	for _, u := range s.log.after(committed) {
		if u.table != nil {
			e, _ = u.table.Peek(key)
			break
		} else if u.key == key {
			e = u.was
			break
		}
	}
	if object.Live(e, r.Now) {
		r.Found, r.Item = true, object.Item(e).Tagged()
	}
	return r
}

// entriesAsOf lists the items likewise. Those that have changed since come last.
func (s *Store) entriesAsOf(committed uint64, list func(*state.Table) iter.Seq[object.Entry]) iter.Seq[object.Entry] {
	table, changed := s.state.Table(), map[string]bool{}
	var earlier []object.Entry
	for _, u := range s.log.after(committed) {
		if u.table != nil {
			table = u.table
			break
		} else if !changed[u.key] {
			changed[u.key], earlier = true, append(earlier, u.was)
		}
	}
	entries := list(table)
	return func(yield func(object.Entry) bool) {
		for e := range entries {
			if !changed[e.Key] && !yield(e) {
				return
			}
		}
		slices.Values(earlier)(yield)
	}
}

func inWriteOrder(t *state.Table) iter.Seq[object.Entry] { return t.Snapshot().All() }

// anyOrder copies nothing, and gives no deadlines.
func anyOrder(t *state.Table) iter.Seq[object.Entry] {
	return func(yield func(object.Entry) bool) {
		t.All()(func(key string, o *object.Object) bool { return yield(object.Entry{Key: key, Value: o}) })
	}
}
