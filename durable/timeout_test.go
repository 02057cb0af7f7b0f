package durable

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

func TestRule1WhatFellDueMeanwhileFiresEarliestFirst(t *testing.T) {
	whereItLasts(t, func(p *place) {
		c := openIn(p, Options[int]{})
		var want []string
		for i := range 150 {
			n := i * 7 % 150
			p.ok(c.Set(p.ctx, fmt.Sprint(n), n, time.Duration(n+1)*sec))
			want = append(want, fmt.Sprint(i, "=", i))
		}
		p.pass(2 * sec)
		p.ok(c.Close(p.ctx))
		p.pass(time.Hour)
		var fired lines
		openIn(p, Options[int]{Workers: 1, OnTimeout: expiring[int](&fired)})
		p.pass(0)
		assert.Equal(p, want, fired.take())
	})
}

func TestEachVerdict(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		var step int
		ids := map[string]bool{}
		c := openIn(p, Options[string]{OnTimeout: func(_ context.Context, t Timeout[string]) (Verdict, error) {
			fired.add(fmt.Sprint(t.Value, "@", t.Deadline.Sub(p.start).Round(sec)))
			ids[t.ID], step = true, step+1
			return []Verdict{
				t.Keep(), t.Renew(cacher.DefaultTTL), t.Renew(2 * sec), t.Refresh("b", cacher.DefaultTTL), t.Refresh("c", -1), t.Renew(cacher.Forever),
			}[step-1], nil
		}})
		p.ok(c.Set(p.ctx, "k", "a", 3*sec))
		p.pass(20 * sec)
		assert.Equal(p, "a@3s a@4s a@7s a@9s b@11s c@11s", fired.text())
		assert.Len(p, ids, 6)
		assert.Equal(p, "c", shown(c.Get(p.ctx, "k")))
		assert.Equal(p, Stats{Len: 1, Bytes: 320, Timeouts: 6}, stats(p, c))
	})
}

type nilError struct{ text string }

func (e *nilError) Error() string { return e.text }

func TestRenewingAnItemThatWasWrittenOverdueWaitsASecond(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		c := openIn(p, Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			fired.add(t.Key)
			return t.Renew(cacher.DefaultTTL), nil
		}})
		p.ok(errors.Join(c.SetUntil(p.ctx, "k", 1, p.start.Add(-sec)), c.Set(p.ctx, "l", 1, -1)))
		p.pass(1500 * time.Millisecond)
		assert.ElementsMatch(p, []string{"k", "l", "k", "l"}, fired.take())
	})
}

func TestRule2FailuresAreLoggedAndRetriedUnderOneID(t *testing.T) {
	everywhere(t, func(p *place) {
		var calls []Timeout[int]
		var times []time.Time
		c := openIn(p, Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			calls, times = append(calls, t), append(times, p.clock.Now())
			switch t.Attempt {
			case 1:
				return t.Renew(time.Hour), errors.New("the bank is closed")
			case 2:
				panic("oh no")
			case 3:
				runtime.Goexit()
			case 4:
				return t.Expire(), (*nilError)(nil)
			}
			return t.Renew(time.Hour), nil
		}})
		p.ok(c.Set(p.ctx, "k", 7, sec))
		p.pass(sec)
		assert.Equal(p, Stats{Bytes: 318, Waiting: 1, Failing: 1, Timeouts: 1}, stats(p, c))
		p.pass(16 * sec)
		require.Len(p, calls, 5)
		for i, call := range calls {
			assert.Equal(p, Timeout[int]{Key: "k", Value: 7, Deadline: calls[0].Deadline, ID: calls[0].ID, Attempt: i + 1}, call)
			if i > 1 {
				assert.Greater(p, times[i].Sub(times[i-1]), times[i-1].Sub(times[i-2]))
			}
		}
		assert.Regexp(p, `(?s)key=k id=msg_\w+ attempt=1 error="the bank is closed".*panic: oh no.*timeout_test.go.*ended its goroutine.*attempt=4`, p.log.text())
		assert.Equal(p, Stats{Len: 1, Expiring: 1, Bytes: 318, Timeouts: 1}, stats(p, c))
	})
}

func TestRule2RetriesHaveNoEndAndDelayNoOtherKey(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		attempts := 0
		c := openIn(p, Options[int]{Workers: 1, OnTimeout: func(ctx context.Context, t Timeout[int]) (Verdict, error) {
			if t.Key == "bad" {
				attempts = t.Attempt
				return Verdict{}, errors.New("no")
			}
			return expiring[int](&fired)(ctx, t)
		}})
		p.ok(c.Set(p.ctx, "bad", 0, sec))
		p.ok(c.Set(p.ctx, "good", 1, sec+time.Millisecond))
		p.pass(sec)
		assert.Equal(p, "good=1", fired.text())
		p.pass(10 * time.Minute)
		assert.Greater(p, attempts, 20)
		assert.Len(p, p.log.take(), 5, "attempts 1, 2, 4, 8 and 16")
		assert.Equal(p, 1, stats(p, c).Failing)
	})
}

func TestRule2AFailingTimeoutKeepsItsIDAndCountAcrossARestart(t *testing.T) {
	whereItLasts(t, func(p *place) {
		var calls []Timeout[int]
		o := Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			if calls = append(calls, t); t.Attempt == 1 {
				return Verdict{}, errors.New("no")
			}
			return t.Refresh(2, time.Hour), nil
		}}
		c := openIn(p, o)
		p.ok(c.Set(p.ctx, "k", 1, sec))
		p.pass(sec)
		p.ok(c.Close(p.ctx))
		c = openIn(p, o)
		assert.Equal(p, 1, stats(p, c).Failing)
		p.pass(sec)
		require.Len(p, calls, 2)
		assert.Equal(p, calls[0].ID, calls[1].ID)
		p.ok(c.Close(p.ctx))
		assert.Equal(p, "2", shown(openIn(p, o).Get(p.ctx, "k")))
	})
}

func TestRule3AWriteFromTheCallbackBeatsItsVerdict(t *testing.T) {
	everywhere(t, func(p *place) {
		var c *Cache[string]
		c = openIn(p, Options[string]{OnTimeout: func(ctx context.Context, t Timeout[string]) (Verdict, error) {
			if t.Key == "cancelled" {
				assert.Equal(p, "none", shown(c.Cancel(ctx, t.Key)), "the callback is running")
				return t.Renew(time.Hour), nil
			}
			return t.Refresh("verdict", time.Hour), c.Set(ctx, t.Key, "write", time.Hour)
		}})
		p.ok(c.Set(p.ctx, "written", "old", sec))
		p.ok(c.Set(p.ctx, "cancelled", "old", sec))
		p.pass(sec)
		assert.Equal(p, "write", shown(c.Get(p.ctx, "written")))
		assert.Equal(p, "none", shown(c.Get(p.ctx, "cancelled")))
		assert.Zero(p, stats(p, c).Waiting)
	})
}

func TestRule3TheDisplacedTimeoutStillRuns(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		c := openIn(p, Options[int]{Workers: 1, OnTimeout: expiring[int](&fired)})
		p.ok(c.SetUntil(p.ctx, "k", 1, p.start.Add(-2*sec)))
		p.ok(c.SetUntil(p.ctx, "k", 2, p.start.Add(-sec)))
		p.ok(c.Set(p.ctx, "k", 3, sec))
		assert.Equal(p, "3", shown(c.Cancel(p.ctx, "k")))
		assert.Equal(p, "none", shown(c.Cancel(p.ctx, "k")))
		p.pass(2 * sec)
		assert.Equal(p, "k=1! k=2!", fired.text())
	})
}

func TestRule4CancelIsTrueUntilTheCallbackStartsAndBetweenItsAttempts(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		c := openIn(p, Options[int]{Max: 3, OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			fired.add(t.Key)
			return Verdict{}, errors.New("no")
		}})
		p.ok(c.Set(p.ctx, "failing", 1, sec))
		p.pass(sec)
		p.ok(c.Set(p.ctx, "overdue", 2, -1))
		p.ok(c.Set(p.ctx, "live", 3, sec))
		for i, key := range []string{"failing", "overdue", "live"} {
			assert.Equal(p, fmt.Sprint(i+1), shown(c.Cancel(p.ctx, key)))
			assert.Equal(p, "none", shown(c.Cancel(p.ctx, key)))
		}
		p.pass(5 * sec)
		assert.Equal(p, "failing", fired.text())
		assert.Equal(p, Stats{Timeouts: 2}, stats(p, c))
	})
}

func TestRule7TimeoutsWaitForAProcessThatHasACallback(t *testing.T) {
	everywhere(t, func(p *place) {
		writer := openIn(p, Options[int]{})
		for i, key := range []string{"a", "b", "c"} {
			p.ok(writer.Set(p.ctx, key, i, -sec))
		}
		assert.Equal(p, 3, stats(p, writer).Waiting)
		p.pass(time.Minute)
		assert.Equal(p, "1", shown(writer.Cancel(p.ctx, "b")))
		assert.Equal(p, Stats{Bytes: 636, Waiting: 2, Timeouts: 3}, stats(p, writer))
		if p.redis == nil && p.dir == "" {
			return
		} else if p.dir != "" {
			p.ok(writer.Close(p.ctx))
		}
		var fired lines
		c := openIn(p, Options[int]{OnTimeout: expiring[int](&fired)})
		p.pass(0)
		assert.ElementsMatch(p, []string{"a=0", "c=2"}, fired.take())
		assert.Zero(p, stats(p, c).Waiting)
	})
}

func TestRule8CloseWaitsForRunningCallbacksAndStartsNoMore(t *testing.T) {
	everywhere(t, func(p *place) {
		var c *Cache[int]
		started, proceed := make(chan string, 9), make(chan struct{})
		c = openIn(p, Options[int]{Workers: 1, OnTimeout: func(ctx context.Context, t Timeout[int]) (Verdict, error) {
			started <- t.Key
			<-proceed
			return t.Renew(time.Hour), errors.Join(ctx.Err(), c.Set(ctx, "written", 3, time.Hour))
		}})
		p.ok(c.Set(p.ctx, "first", 1, sec))
		p.ok(c.Set(p.ctx, "second", 2, sec+time.Millisecond))
		passed := p.passAside(sec)
		assert.Equal(p, "first", <-started)
		waiting := &watched{p.ctx, make(chan struct{})}
		go func() { <-waiting.asked; close(proceed) }()
		p.ok(c.Close(waiting))
		passed()
		assert.Empty(p, started)

		p.ok(c.Close(p.ctx))
		require.ErrorIs(p, c.Set(p.ctx, "k", 1, sec), cacher.ErrClosed)
		assert.Equal(p, cacher.ErrClosed.Error(), shown(c.Get(p.ctx, "first")))
		_, err := c.Stats(p.ctx)
		require.ErrorIs(p, err, cacher.ErrClosed)
		if p.dir != "" || p.redis != nil {
			var fired lines
			c := openIn(p, Options[int]{OnTimeout: expiring[int](&fired)})
			p.pass(0)
			assert.Equal(p, "second=2", fired.text())
			assert.Equal(p, 2, stats(p, c).Len)
		}
	})
}

// watched tells when someone starts to wait for it.
type watched struct {
	context.Context
	asked chan struct{}
}

func (w *watched) Done() <-chan struct{} {
	close(w.asked)
	return w.Context.Done()
}

func TestRule8WhatCloseCutsOffRunsAgain(t *testing.T) {
	for _, heeds := range []bool{true, false} {
		whereItLasts(t, func(p *place) {
			calls, proceed := make(chan Timeout[int], 2), make(chan struct{})
			c := openIn(p, Options[int]{OnTimeout: func(ctx context.Context, t Timeout[int]) (Verdict, error) {
				calls <- t
				if <-ctx.Done(); heeds {
					return t.Expire(), ctx.Err()
				}
				<-proceed
				return t.Expire(), nil
			}})
			p.ok(c.Set(p.ctx, "k", 1, sec))
			passed := p.passAside(sec)
			first := <-calls
			ctx, cancel := context.WithCancel(p.ctx)
			cancel()
			require.ErrorIs(p, c.Close(ctx), context.Canceled)
			p.ok(c.Close(ctx))

			openIn(p, Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) { calls <- t; return t.Expire(), nil }})
			close(proceed)
			passed()
			p.pass(15 * sec)
			require.Len(p, calls, 1)
			assert.Equal(p, first.ID, (<-calls).ID)
		})
	}
}

func TestRule8CloseWithAnEndedContextSucceedsIfNoCallbackRuns(t *testing.T) {
	everywhere(t, func(p *place) {
		ctx, cancel := context.WithCancel(p.ctx)
		cancel()
		for range 10 {
			p.ok(openIn(p, Options[int]{OnTimeout: expiring[int](&lines{})}).Close(ctx))
		}
	})
}

func TestRule11AdvanceToTheDeadlineRunsTheCallback(t *testing.T) {
	in(t, func(p *place) {
		var fired lines
		c := openIn(p, Options[int]{OnTimeout: expiring[int](&fired)})
		for i := range 100 {
			p.ok(c.Set(p.ctx, fmt.Sprint(i), i, 24*time.Hour))
		}
		p.clock.Advance(24*time.Hour - time.Millisecond)
		assert.Empty(p, fired.take())
		p.clock.Advance(time.Millisecond)
		assert.Len(p, fired.take(), 100)
	}, "memory", "directory")
}

func TestStartGraceGivesClientsTimeToTouch(t *testing.T) {
	p := newPlace(t, "directory")
	c := openIn(p, Options[int]{})
	p.ok(errors.Join(c.Set(p.ctx, "silent", 1, time.Minute), c.Set(p.ctx, "back", 2, time.Minute), c.Close(p.ctx)))
	p.pass(time.Hour)
	var fired lines
	c = openIn(p, Options[int]{StartGrace: 10 * sec, OnTimeout: expiring[int](&fired)})
	p.pass(9 * sec)
	_, err := c.Touch(p.ctx, "back", cacher.DefaultTTL)
	p.ok(err)
	assert.Empty(t, fired.text())
	p.pass(30 * sec)
	assert.Equal(t, "silent=1", fired.text())
}

func TestALongErrorIsCutShort(t *testing.T) {
	p := newPlace(t, "memory")
	c := openIn(p, Options[int]{OnTimeout: func(context.Context, Timeout[int]) (Verdict, error) {
		return Verdict{}, errors.New(strings.Repeat("e", 1<<20))
	}})
	p.ok(c.Set(p.ctx, "k", 1, -1))
	p.pass(0)
	assert.InDelta(t, 1100, len(p.log.text()), 200)
}
