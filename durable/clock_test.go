package durable

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/hostclock"
)

// onHost opens a cache on a clock that can be set.
func onHost(p *place, host *hostclock.Clock, grace time.Duration, fired *lines) *Cache[int] {
	c, err := open(p.ctx, Options[int]{
		Dir: p.dir, Clock: host, TTL: time.Hour, Workers: 1, StartGrace: grace, OnTimeout: expiring[int](fired), Logger: slog.New(slog.NewTextHandler(&p.log, nil)),
	}, p.backend)
	p.ok(err)
	p.Cleanup(func() { _ = c.Close(context.Background()) })
	return c
}

func deadlineOf(p *place, c *Cache[int], key string) time.Time {
	e, _, err := c.Lookup(p.ctx, key)
	p.ok(err)
	return e.Deadline.UTC()
}

func TestAStartBeforeTheClockIsSetLeavesStoredDeadlinesAlone(t *testing.T) {
	for _, wrongBy := range []time.Duration{-50 * 365 * 24 * time.Hour, -time.Minute, time.Minute} {
		p, host, fired := newPlace(t, "directory"), hostclock.New(), new(lines)
		c, due := onHost(p, host, 0, fired), host.Now().Add(time.Hour).UTC()
		p.ok(c.Set(p.ctx, "stored", 1, time.Hour))
		p.ok(c.Close(p.ctx))

		host.Step(wrongBy)
		c = onHost(p, host, 0, fired)
		p.ok(c.Set(p.ctx, "ttl", 1, 2*time.Hour))
		host.Step(-wrongBy)
		assert.Equal(t, due, deadlineOf(p, c, "stored"), "even before the step is noticed")
		host.Advance(sec)
		p.ok(c.Close(p.ctx))

		c = onHost(p, host, 0, fired)
		assert.Equal(t, due, deadlineOf(p, c, "stored"))
		assert.Equal(t, due.Add(time.Hour), deadlineOf(p, c, "ttl"))
	}
}

func TestADateIsATimeOfDayAndATTLCountsElapsedTime(t *testing.T) {
	for _, step := range []time.Duration{8 * time.Hour, -30 * time.Minute} {
		p, host, fired := newPlace(t, "directory"), hostclock.New(), new(lines)
		c := onHost(p, host, 0, fired)
		p.ok(c.Set(p.ctx, "loaded", 1, time.Hour))
		p.ok(c.Close(p.ctx))
		c = onHost(p, host, 0, fired)
		date := host.Now().Add(time.Hour)
		edit := func(key string, deadline time.Time) {
			_, err := c.Edit(p.ctx, key, func(e *Entry[int], _ bool) cacher.Action {
				if e.Value = 1; !deadline.IsZero() {
					e.Deadline = deadline
				}
				return cacher.Store
			})
			p.ok(err)
		}
		for _, key := range []string{"date", "date kept", "date edited", "touched"} {
			p.ok(c.SetUntil(p.ctx, key, 1, date))
		}
		p.ok(c.Set(p.ctx, "ttl", 1, time.Hour))
		_, err := c.Touch(p.ctx, "touched", time.Hour)
		p.ok(err)
		_, err = c.Update(p.ctx, "date kept", 0, func(int, bool) (int, cacher.Action) { return 1, cacher.StoreKeepDeadline })
		p.ok(err)
		edit("date edited", time.Time{})
		edit("ttl", time.Time{})
		edit("new", time.Time{})
		edit("given", date.Add(-sec))

		host.Step(step)
		dates, ttls := []string{"loaded=1", "date=1", "date kept=1", "date edited=1", "given=1"}, []string{"ttl=1", "touched=1", "new=1"}
		first, second := dates, ttls
		if step < 0 {
			first, second = ttls, dates
			host.Advance(time.Hour)
		}
		host.Advance(2 * sec)
		assert.ElementsMatch(t, first, fired.take(), step)
		host.Advance(time.Hour)
		assert.ElementsMatch(t, second, fired.take(), step)
	}
}

func TestAPauseOrASleepGetsTheGraceOfARestart(t *testing.T) {
	for name, standStill := range map[string]func(*hostclock.Clock, time.Duration){"pause": (*hostclock.Clock).Pause, "sleep": (*hostclock.Clock).Step} {
		for _, first := range []string{"a timer", "Get", "Touch"} {
			t.Run(fmt.Sprint(name, " then ", first), func(t *testing.T) {
				p, host, fired := newPlace(t, "directory"), hostclock.New(), new(lines)
				c := onHost(p, host, 10*sec, fired)
				for i, key := range []string{"alive", "dead", "dead later"} {
					p.ok(c.SetUntil(p.ctx, key, 1, host.Now().Add(time.Duration(5+i)*sec)))
				}
				p.ok(c.SetUntil(p.ctx, "far", 1, host.Now().Add(time.Hour)))
				host.Advance(3 * sec)
				assert.Empty(t, p.log.text(), "time that passes as usual is no pause")
				standStill(host, time.Minute)
				switch first {
				case "a timer":
					host.Advance(sec)
				case "Get":
					assert.Equal(t, "1", shown(c.Get(p.ctx, "dead")))
				}
				found, err := c.Touch(p.ctx, "alive", time.Minute)
				p.ok(err)
				assert.True(t, found)
				host.Advance(8 * sec)
				assert.Empty(t, fired.text())
				host.Advance(3 * sec)
				assert.Equal(t, "dead=1 dead later=1", fired.text())
			})
		}
	}
}

func TestARetryKeepsItsPauseWhenTheClockIsSet(t *testing.T) {
	p, host, attempts := newPlace(t, "directory"), hostclock.New(), new(atomic.Int32)
	start := func() *Cache[int] {
		c, err := open(p.ctx, Options[int]{
			Dir: p.dir, Clock: host, Workers: 1, Logger: slog.New(slog.DiscardHandler),
			OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
				attempts.Add(1)
				return t.Expire(), RetryAfter(assert.AnError, time.Minute)
			},
		}, p.backend)
		p.ok(err)
		return c
	}
	c := start()
	p.ok(c.Set(p.ctx, "a", 1, sec))
	host.Advance(2 * sec)
	host.Step(-8 * time.Hour)
	host.Advance(2 * sec)
	p.ok(c.Close(p.ctx))

	c = start()
	host.Advance(time.Minute)
	assert.EqualValues(t, 2, attempts.Load(), "the pause was saved by the clock as it was set")
	p.ok(c.Close(p.ctx))

	host.Pause(time.Minute)
	host.Step(-24 * time.Hour)
	c = start()
	host.Advance(2 * sec)
	host.Step(24 * time.Hour)
	host.Advance(5*time.Minute + 30*sec)
	assert.EqualValues(t, 2+6, attempts.Load(), "retries go on after a start before the clock was set")
	p.ok(c.Close(p.ctx))
}
