package cacher

import (
	"sync"
	"time"

	"github.com/benbjohnson/clock"
)

// alarm is a timer that is only ever brought forward. It has no goroutine, and a
// fake clock waits for its function.
type alarm struct {
	time *timeSource
	fn   func()

	mu      sync.Mutex // guards the fields below
	timer   *clock.Timer
	at      instant // never when it is not pending
	stopped bool
}

func (a *alarm) init(t *timeSource, fn func()) { a.time, a.fn, a.at = t, fn, never }

// ringBy sees that the function is called at that time or earlier.
func (a *alarm) ringBy(at instant) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if at >= a.at || a.stopped {
		return
	}
	a.at = at
	// A timer takes a duration. If a fake clock jumps between our reading it
	// and setting the timer, the timer is late by that jump, so set it again.
	for range 3 {
		now := a.time.now()
		if wait := time.Duration(max(at-now, 0)); a.timer == nil {
			a.timer = a.time.clock.AfterFunc(wait, a.ring)
		} else {
			a.timer.Reset(wait)
		}
		if a.time.realTime || a.time.now() == now {
			return
		}
	}
}

func (a *alarm) ring() {
	a.mu.Lock()
	a.at = never
	a.mu.Unlock()
	a.fn()
}

func (a *alarm) stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stopped = true
	if a.timer != nil {
		a.timer.Stop()
	}
}
