package state

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/memstore/sortedset"
	"github.com/cacherkit/cacherkit/internal/store"
)

// indexKept is how long a deadlineIndex outlasts the last page that has used it.
const indexKept = time.Minute

// deadlineIndex has a table's keys by deadline, for listings. It costs memory and slows writes, so
// it exists only while somebody lists. The first pages fill it, and changes keep it exact.
type deadlineIndex struct {
	filling sync.Mutex // guards share and idle; it is taken before mu
	share   uint64     // the next to be added
	idle    *clock.Timer

	mu   sync.Mutex // guards keys, and is held while the two flags are cleared
	keys sortedset.Set

	inUse atomic.Bool // lets writers pass without a lock while there is no index
	whole atomic.Bool // all shares have been added
}

func (x *deadlineIndex) drop() {
	x.filling.Lock()
	defer x.filling.Unlock()
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.inUse.Swap(false) {
		x.idle.Stop()
		x.whole.Store(false)
		x.keys, x.share = sortedset.Set{}, 0
	}
}

// scoreOf goes by the monotonic clock, so that the order survives a step of the wall clock.
func (t *Table) scoreOf(deadline time.Time) int64 { return int64(deadline.Sub(t.created)) }

// refile brings a key's place in the index up to date. It must follow each change to the key. It reads
// the item under the index's lock, so a listing and a writer may call it in either order.
func (t *Table) refile(key string) {
	x := &t.deadlines
	if !x.inUse.Load() {
		return
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if e, live := t.Peek(key); live && !e.Deadline.IsZero() && x.inUse.Load() {
		x.keys.Put(sortedset.Member{Score: t.scoreOf(e.Deadline), Key: strings.Clone(key)}) // which may be part of a request
	} else {
		x.keys.Remove(key)
	}
}

// fillIndex keeps the index for another while, and adds up to a page's worth of the items that it lacks.
func (t *Table) fillIndex() {
	x := &t.deadlines
	x.filling.Lock()
	defer x.filling.Unlock()
	if x.inUse.Swap(true) {
		x.idle.Reset(indexKept)
	} else {
		x.idle = t.clock.AfterFunc(indexKept, x.drop)
	}
	for lookedAt := 0; lookedAt < lookedAtPerPage && !x.whole.Load(); {
		entries, next := t.Scan(x.share)
		for _, e := range entries {
			t.refile(e.Key)
		}
		x.share, lookedAt = next, lookedAt+len(entries)
		x.whole.Store(next == 0)
	}
}

// dueFirst returns a page of the items that have a deadline. Pages are empty until the index is whole.
func (t *Table) dueFirst(q store.ObjectQuery) (page store.ObjectPage, _ error) {
	at, err := t.positionOf(q.Cursor)
	if err != nil {
		return page, err
	}
	t.fillIndex()
	x := &t.deadlines
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.whole.Load() {
		return store.ObjectPage{Next: at.String()}, nil
	}
	// Overdue items are passed over at no cost to the page. There can be any number of them.
	from, lookedAt := sortedset.Member{Score: int64(at.place), Key: at.after}, 0
	if now := t.scoreOf(t.clock.Now()); from.Score <= now {
		from = sortedset.Member{Score: now + 1}
	}
	for m := range x.keys.After(from) {
		if lookedAt++; lookedAt > lookedAtPerPage || len(page.Objects) == q.Limit {
			page.Next = at.String()
			break
		}
		if at.place, at.after = uint64(m.Score), m.Key; strings.HasPrefix(m.Key, q.Prefix) {
			page.Objects = t.appendLive(page.Objects, m.Key)
		}
	}
	return page, nil
}
