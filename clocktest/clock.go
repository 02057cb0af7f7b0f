// Package clocktest is a fake clock for testing code that uses a cache.
//
// Its Advance returns once the callbacks that fell due have run and their
// verdicts are applied, so a test needs no sleep and no polling. The mock of
// benbjohnson/clock, by contrast, sleeps a real millisecond per timer and waits
// for nothing.
package clocktest

import (
	"context"
	"time"

	"github.com/benbjohnson/clock"
)

// Clock is a [clock.Clock] that moves only in [Clock.Advance]. It is safe for
// concurrent use, and drives any number of caches. Make one with [New].
type Clock struct{ mock mock }

var _ clock.Clock = (*Clock)(nil)

// New returns a clock that stands at midnight UTC on 1 January 2030.
func New() *Clock {
	return &Clock{newMock(time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC))}
}

// Advance moves the clock forward by d. It stops at each timer that falls due,
// in order, including those that are set on the way. It runs the function of an
// AfterFunc, and so the callbacks of a cache, to the end before it goes on.
// Timers and tickers with channels are sent to, but not waited for.
//
// A callback may call Advance, to stand for work that takes time. A negative d
// panics.
func (c *Clock) Advance(d time.Duration) {
	if d < 0 {
		panic("clocktest: Advance by a negative duration")
	}
	c.mock.mu.Lock()
	end := c.mock.now.Add(d)
	for {
		fn, fired := c.mock.fireNext(end)
		if !fired {
			break
		}
		if fn != nil {
			c.mock.mu.Unlock()
			fn()
			c.mock.mu.Lock()
		}
	}
	c.mock.moveTo(end)
	c.mock.mu.Unlock()
}

// Now returns the clock's time. During a callback that is the callback's tick.
func (c *Clock) Now() time.Time { return c.mock.Now() }

// Since returns the time from t to Now.
func (c *Clock) Since(t time.Time) time.Duration { return c.Now().Sub(t) }

// Until returns the time from Now to t.
func (c *Clock) Until(t time.Time) time.Duration { return t.Sub(c.Now()) }

// AfterFunc makes Advance call fn once d has passed.
func (c *Clock) AfterFunc(d time.Duration, fn func()) *clock.Timer { return c.mock.AfterFunc(d, fn) }

// Timer returns a timer that sends the time once d has passed.
func (c *Clock) Timer(d time.Duration) *clock.Timer { return c.mock.channelTimer(d) }

// After is the channel of a new Timer.
func (c *Clock) After(d time.Duration) <-chan time.Time { return c.Timer(d).C }

// Sleep blocks until another goroutine has advanced the clock by d.
func (c *Clock) Sleep(d time.Duration) { <-c.After(d) }

// Ticker returns a ticker with period d, which must be positive. Like a real
// one, it drops ticks that nobody receives.
func (c *Clock) Ticker(d time.Duration) *clock.Ticker {
	if d <= 0 {
		panic("clocktest: Ticker with a period that is not positive")
	}
	return c.mock.Ticker(d)
}

// Tick is the channel of a new Ticker, or nil if d is not positive.
func (c *Clock) Tick(d time.Duration) <-chan time.Time {
	if d <= 0 {
		return nil
	}
	return c.Ticker(d).C
}

// WithDeadline returns a context that ends when the clock reaches t.
func (c *Clock) WithDeadline(parent context.Context, t time.Time) (context.Context, context.CancelFunc) {
	return c.mock.WithDeadline(parent, t)
}

// WithTimeout returns a context that ends once d has passed.
func (c *Clock) WithTimeout(parent context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	return c.mock.WithTimeout(parent, d)
}
