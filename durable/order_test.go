package durable

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestRule13OneKeysCallbacksRunInTurnOnOneWorker(t *testing.T) {
	everywhere(t, func(p *place) {
		p.clock = nil // a fake one would wait for the callback that blocks
		var fired lines
		var running atomic.Int32
		started, proceed := make(chan string, 99), make(chan struct{})
		o := Options[int]{Workers: 2, OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			if started <- t.Key; t.Key == "busy" {
				assert.EqualValues(p, 1, running.Add(1))
				defer running.Add(-1)
				<-proceed
				fired.add(fmt.Sprint(t.Value))
			}
			return t.Expire(), nil
		}}
		c := openIn(p, o)
		if p.redis != nil {
			openIn(p, o)
		}
		p.ok(c.Set(p.ctx, "busy", 0, -1))
		assert.Equal(p, "busy", <-started)
		for i := 1; i < 9; i++ { // each with an earlier deadline than the one before
			p.ok(c.SetUntil(p.ctx, "busy", i, time.Now().Add(-time.Duration(i)*time.Hour)))
		}
		p.ok(c.Set(p.ctx, "other", 0, -1))
		assert.Equal(p, "other", <-started)
		close(proceed)
		testproc.Eventually(p.T, func() bool { return stats(p, c).Waiting == 0 })
		assert.Equal(p, "0 1 2 3 4 5 6 7 8", fired.text())
	})
}

func TestRule13ATimeoutThatWaitsForARetryHoldsUpNoLaterOne(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		c := openIn(p, Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			if fired.add(fmt.Sprint(t.Value)); t.Value == 1 && t.Attempt == 1 {
				return Verdict{}, errors.New("no")
			}
			return t.Expire(), nil
		}})
		for i := 1; i <= 3; i++ {
			p.ok(c.Set(p.ctx, "k", i, -1))
		}
		p.pass(2 * sec)
		assert.Equal(p, "1 2 3 1", fired.text())
	})
}

func TestRule13TheOrderSurvivesARestart(t *testing.T) {
	whereItLasts(t, func(p *place) {
		c := openIn(p, Options[int]{})
		for i := range 4 {
			p.ok(c.SetUntil(p.ctx, "k", i, p.start.Add(-time.Duration(i)*time.Hour)))
		}
		p.ok(c.Close(p.ctx))
		var fired lines
		openIn(p, Options[int]{OnTimeout: expiring[int](&fired)})
		p.pass(0)
		assert.Equal(p, "k=0! k=1! k=2! k=3", fired.text())
	})
}

func TestRule2FirstAttemptsGoBeforeRetriesAndThoseGetAShare(t *testing.T) {
	whereItLasts(t, func(p *place) {
		p.backend.claimAhead = time.Hour // so that every call counts as quick, however busy the machine is
		var fired lines
		o := Options[int]{Workers: 1, OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			if fired.add(t.Key[:1]); t.Key[0] == 'r' && t.Attempt == 1 {
				return Verdict{}, errors.New("no")
			}
			return t.Expire(), nil
		}}
		c := openIn(p, o)
		for i := range 4 {
			p.ok(c.Set(p.ctx, fmt.Sprint("r", i), i, -1))
		}
		for i := range 7 {
			p.ok(c.Set(p.ctx, fmt.Sprint("f", i), i, time.Minute))
		}
		p.pass(0)
		p.ok(c.Close(p.ctx))
		p.pass(time.Hour)
		fired.take()
		openIn(p, o)
		p.pass(0)
		assert.Regexp(p, `^f{3,4}rfffr?f?rr+$`, strings.Join(fired.take(), ""), "on Redis, some are claimed ahead")
	})
}

func TestRule2SlowFailuresLeaveAWorkerForHealthyKeys(t *testing.T) {
	everywhere(t, func(p *place) {
		p.clock = nil
		retrying, healthy, proceed := make(chan struct{}, 9), make(chan struct{}), make(chan struct{})
		defer close(proceed)
		c := openIn(p, Options[int]{Workers: 4, OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			if t.Key == "healthy" {
				close(healthy)
				return t.Expire(), nil
			} else if t.Attempt > 1 {
				retrying <- struct{}{}
				<-proceed
			}
			return Verdict{}, errors.New("no")
		}})
		for i := range 8 {
			p.ok(c.Set(p.ctx, fmt.Sprint(i), i, -1))
		}
		for range 3 {
			<-retrying
		}
		p.ok(c.Set(p.ctx, "healthy", 0, 500*time.Millisecond)) // by when all retries are due
		<-healthy
		assert.Empty(p, retrying)
	})
}

func TestRule11ACallbackThatStoresAnOverdueItemLetsTheClockMove(t *testing.T) {
	in(t, func(p *place) {
		var c *Cache[int]
		calls := 0
		c = openIn(p, Options[int]{OnTimeout: func(ctx context.Context, t Timeout[int]) (Verdict, error) {
			calls++
			return t.Expire(), c.Set(ctx, t.Key, 0, -1)
		}})
		p.ok(c.Set(p.ctx, "k", 0, -1))
		p.clock.Advance(10 * time.Millisecond)
		assert.Equal(p, 10, calls)
	}, "memory", "directory")
}
