// Package hostclock is a fake clock for tests whose times have a monotonic reading, as real ones do. So it can be set, or its
// process can stand still.
package hostclock

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cacherkit/cacherkit/clocktest"
)

// Clock has the timers of a clocktest.Clock.
type Clock struct {
	*clocktest.Clock
	real, fake     time.Time // at its start
	step, standing atomic.Int64
}

// New returns a clock that starts at the real time.
func New() *Clock {
	timers := clocktest.New()
	return &Clock{Clock: timers, real: time.Now(), fake: timers.Now()}
}

// Step moves the time of day alone, as when the clock is set or the machine sleeps.
func (c *Clock) Step(by time.Duration) { c.step.Add(int64(by)) }

// Pause lets time pass in which no timer runs. The timers that were set are late by that much.
func (c *Clock) Pause(d time.Duration) { c.standing.Add(int64(d)) }

// Now implements clock.Clock, as do Since and Until.
func (c *Clock) Now() time.Time {
	step := time.Duration(c.step.Load())
	now := c.real.Add(c.Clock.Since(c.fake) + time.Duration(c.standing.Load()) + step)
	// No function of package time moves the two readings apart.
	(*struct {
		wall      uint64
		monotonic time.Duration
	})(unsafe.Pointer(&now)).monotonic -= step
	return now
}

// Since returns the time that has passed since t.
func (c *Clock) Since(t time.Time) time.Duration { return c.Now().Sub(t) }

// Until returns the time that is left until t.
func (c *Clock) Until(t time.Time) time.Duration { return t.Sub(c.Now()) }
