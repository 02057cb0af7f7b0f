package cacher

import (
	"cmp"
	"iter"
	"slices"
	"sync"
	"time"
)

// Snapshot is the items of a cache at one moment: their keys, values, absolute
// deadlines, TTLs and write order, and with [Options.MaxAge] their ages. Hooks are
// functions and are not part of it.
//
// Get one from [Cache.Snapshot] or [ReadSnapshot]. It shares keys and values
// with the cache instead of copying what they point to.
type Snapshot[K comparable, V any] struct {
	taken   time.Time
	aged    bool // the values' ages are known
	records []record[K, V]
	sort    sync.Once
}

type record[K comparable, V any] struct {
	key       K
	value     V
	remaining time.Duration // from taken to the deadline, or Forever
	ttl       time.Duration
	age       time.Duration // at taken; 0 unless the snapshot is aged
	written   int64
}

// Snapshot returns the items held now. Overdue ones are included, so that their
// timeouts are not lost. It locks the cache only for a moment, however many items there are.
func (c *Cache[K, V]) Snapshot() *Snapshot[K, V] {
	c.lockAll()
	items, n := c.index.Load().Freeze(), 0
	for _, s := range c.shards {
		n += int(s.size.Items)
	}
	c.unlockAll()

	s := &Snapshot[K, V]{taken: c.clock.Now(), aged: c.opts.MaxAge != Forever, records: make([]record[K, V], 0, n)}
	taken := origin.Add(s.taken.Sub(c.created))
	for it := range items {
		r := record[K, V]{it.copyOfKey(), it.value, Forever, it.TTL(), 0, it.written}
		if maxAge := c.maxAgeOf(it); maxAge != never {
			r.age = c.opts.MaxAge - time.Duration(maxAge-taken)
		}
		if deadline := it.Deadline(); deadline != never {
			r.remaining = time.Duration(deadline - taken)
		}
		s.records = append(s.records, r)
	}
	return s
}

// ordered sorts on first use, so that taking a snapshot is quick.
func (s *Snapshot[K, V]) ordered() []record[K, V] {
	s.sort.Do(func() {
		slices.SortFunc(s.records, func(a, b record[K, V]) int { return cmp.Compare(a.written, b.written) })
	})
	return s.records
}

func (s *Snapshot[K, V]) deadline(r record[K, V]) time.Time {
	if r.remaining == Forever {
		return time.Time{}
	}
	return s.taken.Add(r.remaining)
}

func (s *Snapshot[K, V]) writtenAt(r record[K, V]) time.Time { return s.taken.Add(-r.age) }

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
