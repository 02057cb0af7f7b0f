package durable

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

func waiting[V any](p *place, c *Cache[V], prefix string) (all []Pending[V]) {
	for t, err := range c.Waiting(p.ctx, prefix) {
		assert.NoError(p, err)
		t.Deadline, t.Next = t.Deadline.UTC(), t.Next.UTC().Round(sec)
		all = append(all, t)
	}
	slices.SortFunc(all, func(a, b Pending[V]) int { return strings.Compare(a.Key, b.Key) })
	return all
}

func TestWaitingHasEveryTimeoutThatHasYetToSucceed(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c, due := openIn(p, Options[int]{Workers: 1}), p.start.Add(sec)
		p.ok(errors.Join(c.Set(p.ctx, "a/displaced", 1, sec), c.Set(p.ctx, "a/overdue", 2, sec), c.Set(p.ctx, "b", 3, sec)))
		p.pass(sec)
		p.ok(c.Set(p.ctx, "a/displaced", 4, time.Hour))
		before := waiting(p, c, "a/")
		require.Len(p, before, 2)
		assert.Equal(p, []Pending[int]{
			{ID: before[0].ID, Key: "a/displaced", Value: 1, Deadline: due, Next: due}, {ID: before[1].ID, Key: "a/overdue", Value: 2, Deadline: due, Next: due},
		}, before)

		p.ok(c.Start(func(_ context.Context, t Timeout[int]) (Verdict, error) {
			assert.Equal(p, []Pending[int]{{ID: t.ID, Key: t.Key, Value: t.Value, Deadline: due, Running: true}}, waiting(p, c, t.Key))
			return Verdict{}, fmt.Errorf("wrapped: %w", RetryAfter(errors.New("no"), time.Minute))
		}))
		p.pass(0)
		for i := range before {
			before[i].Attempts, before[i].Error, before[i].Next = 1, "wrapped: no", due.Add(time.Minute)
		}
		assert.Equal(p, before, waiting(p, c, "a/"))
	})
}

func TestWaitingGoesInPages(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c := openIn(p, Options[int]{Fsync: map[bool]time.Duration{true: time.Hour}[p.dir != ""]})
		for i := range 700 {
			p.ok(c.Set(p.ctx, fmt.Sprint(i), i, -1))
		}
		discarded := 0
		for t, err := range c.Waiting(p.ctx, "") {
			p.ok(err)
			found, err := c.Discard(p.ctx, t.ID)
			require.True(p, found, err)
			discarded++
		}
		assert.Equal(p, 700, discarded)
		assert.Equal(p, Stats{Timeouts: 700}, stats(p, c))
	})
}

func TestDiscardEndsATimeoutWhoseAttemptIsRunningAndThenFails(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c, calls := openIn(p, Options[int]{}), 0
		p.ok(c.Start(func(ctx context.Context, t Timeout[int]) (Verdict, error) {
			calls++
			for _, want := range []bool{true, false} {
				retried, _ := c.Retry(ctx, t.ID)
				discarded, _ := c.Discard(ctx, t.ID)
				assert.Equal(p, []bool{want, want}, []bool{retried, discarded})
			}
			return Verdict{}, errors.New("no")
		}))
		p.ok(c.Set(p.ctx, "k", 1, sec))
		p.pass(time.Minute)
		assert.Equal(p, 1, calls)
		assert.Equal(p, Stats{Timeouts: 1}, stats(p, c))
		assert.Empty(p, list(p, c, ""))
	})
}

func TestRetryAfterSetsThePauseAlsoAcrossARestart(t *testing.T) {
	require.NoError(t, RetryAfter(nil, sec))
	require.ErrorIs(t, RetryAfter(cacher.ErrFull, sec), cacher.ErrFull)
	whereItLasts(t, func(p *place) {
		var fired lines
		o := Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			fired.add(fmt.Sprint(p.clock.Since(t.Deadline).Round(100 * time.Millisecond)))
			if pauses := []time.Duration{100 * time.Millisecond, time.Minute, cacher.Forever}; t.Attempt <= len(pauses) {
				return Verdict{}, RetryAfter(errors.New("no"), pauses[t.Attempt-1])
			}
			return t.Expire(), nil
		}}
		c := openIn(p, o)
		p.ok(c.Set(p.ctx, "k", 1, sec))
		for range 3 {
			p.pass(50 * sec)
			p.ok(c.Close(p.ctx))
			c = openIn(p, o)
		}
		assert.Equal(p, "0s 100ms 1m0.1s", fired.text())
		parked := waiting(p, c, "")[0]
		assert.Zero(p, parked.Next)
		found, err := c.Retry(p.ctx, parked.ID)
		require.True(p, found, err)
		p.pass(0)
		assert.Len(p, fired.take(), 1)
		assert.Zero(p, stats(p, c).Waiting)
	})
}

func TestStartIsForACacheWithoutACallback(t *testing.T) {
	p := newPlace(t, "memory")
	fn := expiring[int](new(lines))
	require.ErrorContains(t, openIn(p, Options[int]{OnTimeout: fn}).Start(fn), "has a callback already")
	c := openIn(p, Options[int]{})
	require.ErrorContains(t, c.Start(nil), "needs a callback")
	p.ok(c.Start(fn))
	require.ErrorContains(t, c.Start(fn), "has a callback already")

	c = openIn(p, Options[int]{})
	p.ok(c.Stop(p.ctx))
	require.ErrorContains(t, c.Start(fn), "has been stopped")
	p.ok(c.Close(p.ctx))
	require.ErrorIs(t, c.Start(fn), cacher.ErrClosed)
}

func TestStopDrainsTheCallbacksAndLeavesTheCacheUsable(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c, started, proceed := openIn(p, Options[int]{}), make(chan string, 9), make(chan struct{})
		p.ok(c.Start(func(_ context.Context, t Timeout[int]) (Verdict, error) {
			started <- t.Key
			<-proceed
			return t.Refresh(2, time.Hour), nil
		}))
		p.ok(c.Set(p.ctx, "k", 1, sec))
		passed := p.passAside(sec)
		<-started
		running, err := c.Stats(p.ctx)
		p.ok(err)
		assert.Equal(p, 1, running.Running)
		asked := &watched{p.ctx, make(chan struct{})}
		go func() { <-asked.asked; close(proceed) }()
		p.ok(c.Stop(asked))
		passed()

		assert.Equal(p, "2", shown(c.Get(p.ctx, "k")))
		p.ok(c.Set(p.ctx, "later", 1, -1))
		p.pass(time.Minute)
		assert.Empty(p, started)
		assert.Equal(p, 1, stats(p, c).Waiting)
	})
}

func TestLagIsTheWaitOfTheEarliestTimeoutThatCouldStart(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c := openIn(p, Options[int]{OnTimeout: func(context.Context, Timeout[int]) (Verdict, error) {
			return Verdict{}, RetryAfter(errors.New("no"), 20*sec)
		}})
		lagAfter := func(d time.Duration) time.Duration {
			p.pass(d)
			s, err := c.Stats(p.ctx)
			p.ok(err)
			return s.Lag.Round(sec)
		}
		p.ok(errors.Join(c.Set(p.ctx, "failing", 1, sec), c.Set(p.ctx, "k", 1, 10*sec)))
		assert.Zero(p, lagAfter(5*sec), "a retry that is not due could not start")
		p.ok(c.Stop(p.ctx))
		assert.Equal(p, 3*sec, lagAfter(8*sec))
		p.ok(c.Set(p.ctx, "k", 2, time.Hour))
		assert.Equal(p, 4*sec, lagAfter(sec), "of the displaced one")
		_, err := c.Discard(p.ctx, waiting(p, c, "k")[0].ID)
		p.ok(err)
		assert.Equal(p, 3*sec, lagAfter(10*sec), "of the retry")
	})
}

func TestStuckWorkersAreLoggedOnceTimeoutsWait(t *testing.T) {
	inBubble(t, func(p *place) {
		proceed := make(chan struct{})
		defer close(proceed)
		c := openIn(p, Options[int]{Workers: 1, OnTimeout: func(context.Context, Timeout[int]) (Verdict, error) { <-proceed; return Verdict{}, nil }})
		p.ok(errors.Join(c.Set(p.ctx, "hangs", 1, sec), c.Set(p.ctx, "waits", 1, 10*time.Minute)))
		<-time.After(10*time.Minute - sec)
		assert.Empty(p, p.log.text())
		<-time.After(time.Minute)
		assert.Regexp(p, `^[^\n]*level=WARN msg="every worker[^\n]* key=hangs [^\n]*\n$`, p.log.text())
	})
}

func TestFailuresAreLoggedAtABoundedRate(t *testing.T) {
	p := newPlace(t, "memory")
	c := openIn(p, Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
		return Verdict{}, fmt.Errorf("%s failed at %v", t.Key, p.clock.Now())
	}})
	for i := range 300 {
		p.ok(c.Set(p.ctx, fmt.Sprint(i), i, -1))
	}
	p.pass(50 * sec)
	assert.Len(t, p.log.take(), 10)
	p.pass(time.Minute)
	assert.Regexp(t, `linesLeftOut=\d{4}`, p.log.take()[0])
}

func TestACallbackThatCloseCutsOffIsNoError(t *testing.T) {
	everywhere(t, func(p *place) {
		started := make(chan struct{})
		c := openIn(p, Options[int]{OnTimeout: func(ctx context.Context, _ Timeout[int]) (Verdict, error) {
			close(started)
			<-ctx.Done()
			return Verdict{}, ctx.Err()
		}})
		p.ok(c.Set(p.ctx, "k", 1, sec))
		passed := p.passAside(sec)
		<-started
		ctx, cancel := context.WithCancel(p.ctx)
		cancel()
		require.ErrorIs(p, c.Close(ctx), context.Canceled)
		passed()
		assert.NotContains(p, p.log.text(), "level=ERROR")
	})
}

func TestTimeoutsThatWouldBeLostQuietlyAreWarnedOfOnce(t *testing.T) {
	warnings := func(o Options[int], ttl time.Duration) []string {
		var log lines
		o.Logger = slog.New(slog.NewTextHandler(&log, nil))
		c, err := Open(t.Context(), o)
		require.NoError(t, err)
		require.NoError(t, errors.Join(c.Set(t.Context(), "a", 1, ttl), c.Set(t.Context(), "b", 1, ttl), c.Close(t.Context())))
		return log.take()
	}
	for want, got := range map[string][]string{
		"neither Options.Dir nor Options.Redis": warnings(Options[int]{}, sec),
		"a TTL of 0":                            warnings(Options[int]{Dir: t.TempDir()}, 0),
	} {
		require.Len(t, got, 1, want)
		assert.Contains(t, got[0], want)
	}
	assert.Empty(t, warnings(Options[int]{Dir: t.TempDir()}, cacher.Forever))
	assert.Empty(t, warnings(Options[int]{Dir: t.TempDir(), TTL: cacher.Forever}, 0))
}
