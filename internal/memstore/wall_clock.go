package memstore

import (
	"sync"
	"time"

	"github.com/benbjohnson/clock"
)

// wallClock notices a step of the wall clock. In memory a deadline follows the monotonic clock, but
// it is saved as a time of day. After a step, what has been saved is off by that much.
type wallClock struct {
	timer  *clock.Timer // nil if the clock cannot step
	saving sync.Mutex   // held while the store follows a step; guards agreed
	agreed time.Time    // a reading from when the saved deadlines were right
}

// wallTolerance is how far the two clocks may drift apart, and how often they are compared.
const wallTolerance = time.Second

// watchWallClock needs mu.
func (s *Store) watchWallClock() {
	now := s.clock.Now()
	if now == now.Round(0) { //nolint:staticcheck // Equal would not tell a fake clock, which has no monotonic reading
		return
	}
	s.wall.agreed = now
	s.wall.timer = s.clock.AfterFunc(wallTolerance, func() {
		s.followWallClock()
		s.mu.Lock()
		defer s.mu.Unlock()
		if !s.frozen {
			s.wall.timer.Reset(wallTolerance)
		}
	})
}

// followWallClock has all deadlines saved again after a step. No lock may be held.
func (s *Store) followWallClock() {
	s.wall.saving.Lock()
	defer s.wall.saving.Unlock()
	now := s.clock.Now()
	step := now.Round(0).Sub(s.wall.agreed.Round(0)) - now.Sub(s.wall.agreed)
	if step.Abs() < wallTolerance {
		return
	}
	s.wall.agreed = now
	s.transact(func() { s.changes++ }) // so that the next backup is not skipped
	if s.journal != nil {
		s.config.Logger.Info("the wall clock has stepped, so the journal's deadlines are written again", "step", step.Round(time.Second))
		s.journal.Compact()
	}
}
