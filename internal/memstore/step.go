package memstore

import (
	"context"
	"fmt"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// This file has the ways into the store. Without a journal they only take locks.

var errClosed = fmt.Errorf("%w: the server is shutting down", store.ErrUnavailable)

// isolation says whether reads may go on during a step. With a journal they never do.
type isolation bool

const plain, exclusive isolation = false, true

// step runs fn under mu, and makes its changes one entry of the journal. It returns the journal's
// last entry: what fn has seen may be shown once that is committed.
func (s *Store) step(how isolation, fn func()) (seen uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stepLocked(how, fn)
}

// stepLocked is step for a caller that has mu.
func (s *Store) stepLocked(how isolation, fn func()) (seen uint64) {
	if how == exclusive || s.log != nil {
		s.gate.Lock()
		defer s.gate.Unlock()
	}
	if s.log != nil {
		defer func() { seen = s.endEntry() }() // also if an extension panics
	}
	fn()
	return 0
}

// endEntry needs mu and the gate.
func (s *Store) endEntry() uint64 {
	if s.log.end(s.feed) {
		s.log.journal.SetLive(s.checkpointSize())
	}
	return s.log.last
}

// request runs a step under mu for a client, who waits for its commit. It is refused, with nothing
// changed, unless the journal has that many bytes of room.
func (s *Store) request(room int64, step func() (seen uint64)) (err error) {
	var seen uint64
	s.admit(func() {
		if s.frozen {
			err = errClosed
		} else if err = s.log.reserve(room); err == nil {
			seen = step()
		}
	})
	if err != nil {
		return err
	}
	return s.log.waitForWrite(seen)
}

// admit runs fn under mu, but first waits while writes outrun a compaction.
func (s *Store) admit(fn func()) {
	for throttle := s.tryToAdmit(fn); throttle != nil; throttle = s.tryToAdmit(fn) {
		<-throttle
	}
}

func (s *Store) tryToAdmit(fn func()) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	throttle := s.log.throttle()
	if throttle == nil {
		fn()
	}
	return throttle
}

// settle gives the journal a moment to commit what it has. It is for answers that must come even if the disk hangs.
func (s *Store) settle(ctx context.Context, seen uint64) {
	if s.log != nil {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_ = s.log.journal.Wait(ctx, seen)
	}
}
