package memstore

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/cacherkit/cacherkit/cacher"
)

// listing lets the cache be copied without mu, which would hold up writers for
// the whole copy. It notes the keys that change meanwhile, to be read again
// under mu at the end.
type listing struct {
	of      *generation
	changed map[string]uint64 // orders the keys by their last write
}

// changed notes that a key's item has left or has a new deadline. It needs mu.
func (s *Store) changed(key string) {
	s.changes++
	for _, l := range s.listings {
		l.changed[key] = cmp.Or(l.changed[key], s.changes)
	}
}

// wrote notes a write, which beats any verdict that is pending for the key. It
// needs mu.
func (s *Store) wrote(key string) {
	s.changes++
	for _, l := range s.listings {
		l.changed[key] = s.changes
	}
	delete(s.outbox.holds, key)
}

// list returns the entries of one moment, overdue ones included, oldest value
// first. It calls atThatMoment with mu.
func (s *Store) list(atThatMoment func()) iter.Seq[entry] {
	l := s.beginListing()
	copied := l.of.Snapshot()
	s.mu.Lock()
	defer s.mu.Unlock()
	atThatMoment()
	return s.endListing(l, copied)
}

func (s *Store) beginListing() *listing {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := &listing{of: s.current.Load(), changed: map[string]uint64{}}
	s.listings = append(s.listings, l)
	return l
}

// endListing brings a copy that was made since beginListing up to date. It needs mu.
func (s *Store) endListing(l *listing, copied *cacher.Snapshot[string, *object]) iter.Seq[entry] {
	s.listings = slices.DeleteFunc(s.listings, func(other *listing) bool { return other == l })
	if l.of != s.current.Load() { // a flush or a restore came between
		return s.cache().Snapshot().All()
	}
	var held []entry
	for key := range l.changed {
		if e, ok := l.of.Peek(key); ok {
			held = append(held, e)
		}
	}
	return func(yield func(entry) bool) { l.merge(copied, held, yield) }
}

// merge yields the copy with held in place of the keys that changed. A value that
// the copy has keeps its place, and any other is newer than the whole copy.
func (l *listing) merge(copied *cacher.Snapshot[string, *object], held []entry, yield func(entry) bool) {
	rest := make(map[*object]entry, len(held))
	for _, e := range held {
		rest[e.Value] = e
	}
	for e := range copied.All() {
		if _, changed := l.changed[e.Key]; changed {
			current, stayed := rest[e.Value]
			if !stayed {
				continue
			}
			delete(rest, e.Value)
			e = current
		}
		if !yield(e) {
			return
		}
	}
	byLastWrite := func(a, b entry) int { return cmp.Compare(l.changed[a.Key], l.changed[b.Key]) }
	for _, e := range slices.SortedFunc(maps.Values(rest), byLastWrite) {
		if !yield(e) {
			return
		}
	}
}
