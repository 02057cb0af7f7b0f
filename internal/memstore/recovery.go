package memstore

import (
	"fmt"

	"github.com/cacherkit/cacherkit/internal/journal"
)

// Recovery is a journal that has been read, and that the store has yet to start from.
type Recovery struct {
	// Draft has what the journal held. It is nil if there is no journal yet.
	Draft   *Draft
	s       *Store
	found   *journal.Found
	started bool
}

// Recover reads a journal for a new store, and changes no file.
func (s *Store) Recover(c journal.Config) (r *Recovery, err error) {
	c.Clock, c.Recovered = s.clock, s.outbox.signal
	r, m := &Recovery{s: s}, newImage()
	if r.found, err = journal.Read(c, m.replay); err != nil || r.found.Empty() {
		return r, err
	}
	if r.Draft, err = s.NewDraft(); err == nil {
		m.fill(r.Draft)
	}
	return r, err
}

// Start commits a draft, and journals every change from there on. The draft is the recovery's
// own, with anything added, or any if that is nil.
func (r *Recovery) Start(d *Draft) error {
	s := r.s
	r.started = true
	if !r.found.Whole() || d.amended || d.over {
		if err := d.Commit(); err != nil && d == r.Draft && !d.amended {
			return fmt.Errorf("cannot load the journal: %w; raise the limit", err)
		} else if err != nil {
			return err
		}
		return r.attach(func() (*journal.Journal, error) {
			m := s.moment(true)
			return r.found.Replace(m.entries(s.cache().Snapshot().All()), s.checkpoint)
		})
	}
	if err := r.attach(func() (*journal.Journal, error) { return r.found.Continue(s.checkpoint) }); err != nil {
		d.Discard()
		return err
	}
	d.journaled = true
	old := s.cache()
	s.step(exclusive, func() {
		d.numberValues(s)
		_ = s.apply(&d.replacement) // it cannot fail
		s.log.journal.SetLive(s.checkpointSize())
	})
	close(d.contents.decided)
	old.Close()
	return nil
}

// Salvaged reports whether damage was skipped.
func (r *Recovery) Salvaged() bool { return !r.found.Empty() && !r.found.Whole() }

// Abandon lets go of the draft, unless Start has been called.
func (r *Recovery) Abandon() {
	if r.Draft != nil && !r.started {
		r.Draft.Discard()
	}
}

// attach takes mu and the gate, so that no change falls between open and the first entry.
func (r *Recovery) attach(open func() (*journal.Journal, error)) error {
	s := r.s
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gate.Lock()
	defer s.gate.Unlock()
	j, err := open()
	if err != nil {
		return fmt.Errorf("cannot write the journal: %w", err)
	}
	s.log = &changeLog{journal: j}
	return nil
}

// JournalStatus is for a store that has a journal. It takes mu.
func (s *Store) JournalStatus() journal.Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.journal.Status()
}
