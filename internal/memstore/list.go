package memstore

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/cacherkit/cacherkit/cacher"
)

// listing lets the cache be copied without mu, which would hold up writers for
// the whole copy. It notes what changes meanwhile, to be merged in at the end.
type listing struct {
	of      *contents
	changed map[string]latest
}

type latest struct {
	entry          // without a Value if the item has left
	written uint64 // orders the keys by their last write
}

// noteChange is for an item that has left or has a new deadline. It needs mu, as does noteWrite.
func (s *Store) noteChange(e entry) {
	for _, l := range s.listings {
		l.changed[e.Key] = latest{e, l.changed[e.Key].written}
	}
}

func (s *Store) noteWrite(e entry) {
	for _, l := range s.listings {
		l.changed[e.Key] = latest{e, s.changes}
	}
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
	l := &listing{of: s.current.Load(), changed: map[string]latest{}}
	s.listings = append(s.listings, l)
	return l
}

// endListing brings a copy that was made since beginListing up to date. It needs mu.
func (s *Store) endListing(l *listing, copied *cacher.Snapshot[string, *object]) iter.Seq[entry] {
	s.listings = slices.DeleteFunc(s.listings, func(other *listing) bool { return other == l })
	if l.of != s.current.Load() { // a flush or a restore came between
		return s.cache().Snapshot().All()
	}
	return func(yield func(entry) bool) { l.merge(copied, yield) }
}

// merge yields the copy with the latest of the keys that changed. A value that
// the copy has keeps its place, and any other is newer than the whole copy.
func (l *listing) merge(copied *cacher.Snapshot[string, *object], yield func(entry) bool) {
	rest := make(map[*object]entry, len(l.changed))
	for _, e := range l.changed {
		if e.Value != nil {
			rest[e.Value] = e.entry
		}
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
	byLastWrite := func(a, b entry) int { return cmp.Compare(l.changed[a.Key].written, l.changed[b.Key].written) }
	for _, e := range slices.SortedFunc(maps.Values(rest), byLastWrite) {
		if !yield(e) {
			return
		}
	}
}
