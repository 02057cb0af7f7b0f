package cacher

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"sync"
	"time"
)

// Snapshot is the items of a cache at one moment: their keys, values, absolute
// deadlines, TTLs and write order. Hooks are functions and are not part of it.
//
// Get one from [Cache.Snapshot] or [ReadSnapshot]. It shares keys and values
// with the cache instead of copying what they point to.
type Snapshot[K comparable, V any] struct {
	taken   time.Time
	records []record[K, V]
	sort    sync.Once
}

type record[K comparable, V any] struct {
	key       K
	value     V
	remaining time.Duration // from taken to the deadline, or Forever
	ttl       time.Duration
	seq       uint64
}

// Snapshot returns the items held now. Overdue ones are included, so that their
// timeouts are not lost. Reads go on meanwhile, and writes wait only while a
// pointer per item is copied.
func (c *Cache[K, V]) Snapshot() *Snapshot[K, V] {
	c.lock()
	n := c.held.len
	c.unlock()
	items := make([]*item[K, V], 0, n+n/16)

	c.lock()
	items = slices.AppendSeq(items, c.held.table.all)
	c.streak.snapshots++
	c.unlock()
	defer func() {
		c.lock()
		c.streak.snapshots--
		c.unlock()
	}()

	s := &Snapshot[K, V]{taken: c.opts.Clock.Now(), records: make([]record[K, V], len(items))}
	taken := origin.add(s.taken.Sub(c.start))
	for i, it := range items {
		s.records[i] = record[K, V]{it.key, it.value, Forever, it.ownTTL(), it.seq}
		if deadline := it.deadline(); deadline != never {
			s.records[i].remaining = time.Duration(deadline - taken)
		}
	}
	return s
}

// ordered sorts on first use, so that taking a snapshot is quick.
func (s *Snapshot[K, V]) ordered() []record[K, V] {
	s.sort.Do(func() {
		slices.SortFunc(s.records, func(a, b record[K, V]) int { return cmp.Compare(a.seq, b.seq) })
	})
	return s.records
}

func (s *Snapshot[K, V]) deadline(r record[K, V]) time.Time {
	if r.remaining == Forever {
		return time.Time{}
	}
	return s.taken.Add(r.remaining)
}

// All yields the entries, overdue ones included, oldest value first.
func (s *Snapshot[K, V]) All() iter.Seq[Entry[K, V]] {
	return func(yield func(Entry[K, V]) bool) {
		for _, r := range s.ordered() {
			if !yield(Entry[K, V]{r.key, r.value, s.deadline(r)}) {
				return
			}
		}
	}
}

// Restore replaces the cache's items with the snapshot's in one step. The
// previous items leave as in [Cache.RemoveAll].
//
// An item whose deadline has passed is not readable, and gets the global
// OnTimeout on the next tick. If the live items do not all fit, Restore fails
// with [ErrFull] and changes nothing.
func (c *Cache[K, V]) Restore(s *Snapshot[K, V]) error {
	records, next := s.ordered(), c.newContents()
	wall := c.opts.Clock.Now()
	now := origin.add(wall.Sub(c.start))
	seq := c.seq.Add(uint64(len(records))) - uint64(len(records))
	var unseated []departure[K, V]
	for i, r := range records {
		it, err := c.newItem(r.key, r.value, r.ttl, nil)
		if err != nil {
			return err
		}
		hash := c.hash(r.key)
		if next.table.find(r.key, hash) != nil {
			return fmt.Errorf("%w: item %d repeats a key", ErrBadSnapshot, i+1)
		}
		deadline := never
		if r.remaining != Forever {
			deadline = now.add(s.deadline(r).Sub(wall))
		}
		if deadline <= now {
			it.extra().hidden.Store(true)
		}
		it.seq = seq + uint64(i) + 1
		it.due = int64(deadline)
		next.add(it, hash)
		for !c.fits(next, 0, 0) || next.cost < 0 {
			late := next.timeline.firstOverdue(now)
			if late == nil {
				return fmt.Errorf("%w: the snapshot's %d items do not fit Max %d and MaxCost %d",
					ErrFull, len(records), c.opts.Max, c.opts.MaxCost)
			}
			unseated = append(unseated, departureOf(next, late, Expired))
			next.remove(late, c.hash(late.key))
		}
	}
	if err := c.exchange(next); err != nil {
		return err
	}
	c.lock()
	c.counts.timeouts += uint64(len(unseated))
	c.left = unseated
	c.unlock()
	return nil
}
