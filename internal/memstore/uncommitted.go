package memstore

import (
	"hash/maphash"
	"iter"
	"slices"

	"github.com/cacherkit/cacherkit/internal/store"
)

// uncommitted is the changes to items that a crash could still undo. A read waits for those that
// it has seen. If the journal fails, it looks past them instead. The gate guards it.
type uncommitted struct {
	last     uint64       // the last entry that was appended
	byKey    [4096]uint64 // the last that changed a key with that hash
	replaced uint64       // the last that replaced all items
	undo     []undo       // oldest first
}

// undo is what an entry replaced: one key's live item, or else all contents.
type undo struct {
	logged   uint64
	key      string
	was      entry // without a Value if there was none
	contents *contents
}

var keySeed = maphash.MakeSeed()

func (u *uncommitted) slot(key string) *uint64 {
	return &u.byKey[maphash.String(keySeed, key)%uint64(len(u.byKey))]
}

// note is for a change that goes into the next entry, as is noteReplacement.
func (u *uncommitted) note(key string, was entry) {
	*u.slot(key) = u.last + 1
	u.undo = append(u.undo, undo{logged: u.last + 1, key: key, was: was})
}

func (u *uncommitted) noteReplacement(old *contents) {
	u.replaced = u.last + 1
	u.undo = append(u.undo, undo{logged: u.last + 1, contents: old})
}

func (u *uncommitted) after(committed uint64) []undo {
	i := slices.IndexFunc(u.undo, func(c undo) bool { return c.logged > committed })
	if i < 0 {
		return nil
	}
	return u.undo[i:]
}

func (u *uncommitted) prune(committed uint64) {
	u.undo = slices.Delete(u.undo, 0, len(u.undo)-len(u.after(committed)))
}

// lastChangeTo returns an entry after which the key has not changed. It needs mu or the gate.
func (l *changeLog) lastChangeTo(key string) uint64 {
	if l == nil || l.last <= l.journal.Committed() {
		return 0
	}
	return max(*l.slot(key), l.replaced)
}

// replacementsCommitted needs mu or the gate.
func (l *changeLog) replacementsCommitted() bool {
	return l == nil || l.replaced <= l.journal.Committed()
}

// getAsOf is get without the entries after one that is committed. It needs mu or the gate, held
// since the journal gave that number.
func (s *Store) getAsOf(committed uint64, key string) store.Result {
	r := store.Result{Now: s.clock.Now()}
	e, _ := s.cache().Peek(key)
	for _, u := range s.log.after(committed) {
		if u.contents != nil {
			e, _ = u.contents.Peek(key)
			break
		} else if u.key == key {
			e = u.was
			break
		}
	}
	if e.Value != nil && live(e.Deadline, r.Now) {
		r.Found, r.Item = true, tagged(itemOf(e))
	}
	return r
}

// entriesAsOf lists the items likewise. Those that have changed since come last. It needs mu or the gate.
func (s *Store) entriesAsOf(committed uint64, list func(*contents) iter.Seq[entry]) iter.Seq[entry] {
	c, changed := s.cache(), map[string]bool{}
	var earlier []entry
	for _, u := range s.log.after(committed) {
		if u.contents != nil {
			c = u.contents
			break
		}
		if !changed[u.key] && u.was.Value != nil {
			earlier = append(earlier, u.was)
		}
		changed[u.key] = true
	}
	entries := list(c)
	return func(yield func(entry) bool) {
		for e := range entries {
			if !changed[e.Key] && !yield(e) {
				return
			}
		}
		slices.Values(earlier)(yield)
	}
}

func inWriteOrder(c *contents) iter.Seq[entry] { return c.Snapshot().All() }

// anyOrder copies nothing, and gives no deadlines.
func anyOrder(c *contents) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		for key, o := range c.All() {
			if !yield(entry{Key: key, Value: o}) {
				return
			}
		}
	}
}
