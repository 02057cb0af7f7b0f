package memstore

import (
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/events"
)

// replacement is the change to other contents. Like a write, it beats every verdict.
type replacement struct {
	contents   *contents
	unnumbered []*object // new values, oldest first
	journaled  bool      // it comes from the journal, which so has it already

	// What a file held besides items.
	takenIn     map[string]string
	lastVersion uint64
	deliveries  []deliveryLine
	history     *events.History
}

// numberValues comes before applyTo, under the same hold of mu.
func (r *replacement) numberValues(s *Store) {
	s.lastVersion = max(s.lastVersion, r.lastVersion)
	now := s.clock.Now()
	for _, o := range r.unnumbered {
		s.lastVersion = versionAfter(s.lastVersion, now)
		o.version = s.lastVersion
	}
}

// applyTo needs the gate too, so that a read sees all of the old contents or of the new.
func (r *replacement) applyTo(s *Store) error {
	old := s.current.Swap(r.contents)
	for old.ExpireOne() {
		s.collect(old)
	}
	s.holds, s.reserved = map[string]*hold{}, budget.Size{}
	if !r.journaled {
		s.log.flushed(old)
	}

	if r.takenIn != nil {
		s.takenIn = r.takenIn
	}
	if r.history != nil {
		s.feed.Resume(*r.history)
	}
	for _, line := range r.deliveries {
		s.resume(line)
	}
	for _, d := range r.contents.left {
		if !r.journaled {
			s.log.restored(d.entry)
		}
		_ = s.apply(d) // it cannot fail
	}
	r.contents.left = nil
	for key := range s.holds {
		if _, written := r.contents.Peek(key); written { // by a pre-warm file
			s.endHold(key)
		}
	}
	return nil
}
