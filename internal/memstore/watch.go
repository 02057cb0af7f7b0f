package memstore

import (
	"sync"
	"sync/atomic"
	"time"
)

// watch looks at intervals for what no call tells of: that the wall clock was set, that the process stood
// still, or that the journal's files were removed. It runs only in real time.
//
// In memory every deadline follows the monotonic clock, and on disk each is a time of day. So after a step
// of the wall clock, the dates in memory are off, and so are the TTLs on disk.
type watch struct {
	// lastLook is when the process was last known to run. It is nil without a grace.
	lastLook atomic.Pointer[time.Time]
	stop     func() // nil unless it runs

	following sync.Mutex // held while the store follows a step; guards agreed
	agreed    time.Time  // a reading from when the two clocks last agreed
}

const (
	// tolerance is how far the two clocks may drift apart, and how long the process may stand still without a grace.
	tolerance = time.Second
	// lookEvery takes the place of tolerance between two looks if there is a grace.
	lookEvery = tolerance / 4
)

// startWatch needs mu.
func (s *Store) startWatch() {
	now, every := s.clock.Now(), tolerance
	if now == now.Round(0) { //nolint:staticcheck // Equal would not tell a fake clock, which has no monotonic reading
		return
	} else if s.watch.agreed = now; s.config.StartGrace > 0 {
		every = lookEvery
		s.watch.lastLook.Store(&now)
	}
	var mu sync.Mutex // guards the two below, since the store's may be held for longer than a pause
	var stopTimer func() bool
	var stopped bool
	var next func()
	next = func() {
		mu.Lock()
		defer mu.Unlock()
		if !stopped {
			stopTimer = s.clock.AfterFunc(every, func() { next(); s.look() }).Stop
		}
	}
	next()
	s.watch.stop = func() {
		mu.Lock()
		defer mu.Unlock()
		stopped = true
		stopTimer()
		s.watch.lastLook.Store(nil)
	}
}

func (s *Store) look() {
	if last, now := s.watch.lastLook.Load(), s.clock.Now(); last != nil && !isPause(*last, now) {
		s.watch.lastLook.CompareAndSwap(last, &now)
	}
	if s.watch.following.TryLock() {
		defer s.watch.following.Unlock()
		s.follow()
	}
}

// isPause is also true after a sleep of the machine, which only the wall clock shows.
func isPause(last, now time.Time) bool {
	return max(now.Sub(last), now.Round(0).Sub(last)) > lookEvery+tolerance
}

// paused reports whether a grace is owed.
func (s *Store) paused() bool {
	last := s.watch.lastLook.Load()
	return last != nil && isPause(*last, s.clock.Now())
}

// spareIfPaused begins each transaction.
func (s *Store) spareIfPaused() {
	if !s.paused() {
		return
	}
	last := *s.watch.lastLook.Load()
	spared := s.state.Spare(last, s.config.StartGrace)
	now := s.clock.Now()
	s.watch.lastLook.Store(&now)
	s.config.Logger.Warn("the process has stood still, so what fell due meanwhile lives until the start grace ends",
		"for", now.Round(0).Sub(last).Round(time.Second/10), "items", spared)
}

// follow needs watch.following, and no other lock may be held.
func (s *Store) follow() {
	now := s.clock.Now()
	step := now.Round(0).Sub(s.watch.agreed.Round(0)) - now.Sub(s.watch.agreed)
	if s.paused() {
		s.transact(func() {})
	}
	if step.Abs() >= tolerance {
		s.watch.agreed = now
		s.state.FollowDates()
		s.transact(func() { s.changes++ }) // so that the next backup is not skipped
	}
	if s.journal == nil {
		return
	} else if step.Abs() >= tolerance {
		s.config.Logger.Info("the wall clock has stepped, so the journal's deadlines are written again", "step", step.Round(time.Second))
		s.journal.Compact()
	}
	s.journal.Check()
}
