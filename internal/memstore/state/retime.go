package state

import (
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/memstore/object"
)

// This file moves deadlines for which no client has asked that.

// FollowDates is for after a step of the wall clock. It makes the items that have a date fall due when the clock
// now shows that. It is safe at any time, and goes through Config.Run one share at a time.
func (s *State) FollowDates() {
	for share, more := uint64(0), true; more; more = share != 0 {
		s.config.Run(func() {
			t := s.Table()
			var entries []object.Entry
			entries, share = t.inside.Scan(share)
			for _, e := range entries {
				if date := object.Deadline(e); e.Value.HasDate() {
					t.inside.Move(e.Key, date)
					t.refile(e.Key)
				}
			}
		})
	}
	s.config.Run(func() {
		if now := s.clock.Now(); s.reached.Round(0).After(now) {
			s.reached = now
		}
		if s.alarm != nil { // it may be set for a time of day that has passed now
			s.alarm.Stop()
			s.alarm = nil
		}
		s.ringBy(s.clock.Now()) // the retries that were loaded wait for a time of day too
	})
}

// Spare is for a process that has stood still since about then. Each item that was live, and is due by the end of
// the grace, lives until that end. They keep their order. It returns how many there are.
func (s *State) Spare(since time.Time, grace time.Duration) int {
	if s.reached.After(since) && s.reached.Sub(since) < time.Second { // it ran a little longer
		since = s.reached
	}
	t, end := s.Table(), s.clock.Now().Add(grace)
	var due []object.Entry
	for _, e := range t.inside.All {
		if !e.Deadline.IsZero() && object.Live(e, since) && object.Deadline(e).Before(end) {
			due = append(due, e)
		}
	}
	slices.SortFunc(due, byDeadline)
	for _, old := range due {
		e := old
		e.Deadline = s.clock.Now().Add(grace)
		e.Value.SetDate(time.Time{})
		t.inside.Move(e.Key, e.Deadline)
		s.record(Change{Kind: Touched, Item: e, Was: old})
	}
	return len(due)
}
