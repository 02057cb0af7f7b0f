package durable

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// outage lets time pass in which no process can use Redis.
func (p *place) outage(d time.Duration) {
	p.redis.Do(p, "acl", "setuser", "default", "-evalsha")
	p.clock.Advance(d)
	p.redis.Do(p, "acl", "setuser", "default", "+evalsha")
}

func TestAfterAnOutageOfRedisWhatFellDueLivesUntilTheGraceEnds(t *testing.T) {
	for _, first := range []string{"poll", "Get", "Touch", "List"} { // whichever comes first must start the grace
		t.Run(first, func(t *testing.T) {
			p := newPlace(t, "redis")
			var fired lines
			c := openIn(p, Options[int]{Shards: 2, StartGrace: 10 * sec, OnTimeout: expiring[int](&fired)})
			for key, ttl := range map[string]time.Duration{"alive": 5 * sec, "dead": 5 * sec, "inGrace": 15 * sec, "later": 25 * sec} {
				p.ok(c.Set(p.ctx, key, 1, ttl))
			}
			p.pass(sec)
			p.outage(8 * sec)
			switch first {
			case "poll":
				p.pass(sec / 10)
			case "Get":
				assert.Equal(t, "1", shown(c.Get(p.ctx, "dead")))
			case "List":
				for e, err := range c.List(p.ctx, "") {
					assert.False(t, err != nil || e.Overdue)
				}
			}
			found, err := c.Touch(p.ctx, "alive", time.Hour)
			p.ok(err)
			assert.True(t, found)
			p.ok(c.Set(p.ctx, "new", 1, sec))
			p.pass(9 * sec)
			assert.Equal(t, "new=1", fired.text(), "a write after the outage has its own TTL")
			p.pass(sec + sec/5)
			assert.ElementsMatch(t, []string{"dead=1", "inGrace=1"}, fired.take())
			p.pass(6 * sec)
			assert.Equal(t, "later=1", fired.text())
			assert.Equal(t, 1, strings.Count(p.log.text(), "until the start grace ends"))
		})
	}
}

func TestTheGraceFollowsADowntimeOfAllProcessesEvenIfTheyRanWithoutIt(t *testing.T) {
	p := newPlace(t, "redis")
	c := openIn(p, Options[int]{})
	p.ok(c.Set(p.ctx, "waiting", 1, sec))
	for i := range 1200 { // more than a step
		p.ok(c.Set(p.ctx, fmt.Sprint(i), 1, 5*sec))
	}
	p.pass(3 * sec)
	p.ok(c.Set(p.ctx, "waiting too", 1, -1))
	p.pass(0)
	p.ok(c.Close(p.ctx))
	p.pass(time.Minute)
	var fired lines
	c = openIn(p, Options[int]{StartGrace: 10 * sec, OnTimeout: expiring[int](&fired)})
	p.pass(5 * sec)
	assert.ElementsMatch(t, []string{"waiting=1", "waiting too=1"}, fired.take(), "they had timed out before")
	p.outage(8 * sec) // a second one, within the grace
	p.pass(9 * sec)
	assert.Equal(t, 1200, stats(p, c).Len)
	p.pass(2 * sec)
	assert.Len(t, fired.take(), 1200)
}

func TestNoGraceStartsForAReplicaThatJoinsAnIdleCacheOrWithoutTheOption(t *testing.T) {
	for name, acl := range map[string]string{"with tracking": "+client", "without": "-client|tracking"} {
		t.Run(name, func(t *testing.T) {
			p := newPlace(t, "redis")
			p.redis.Do(t, "acl", "setuser", "default", acl)
			var fired lines
			o := Options[int]{Shards: 16, StartGrace: time.Hour, OnTimeout: expiring[int](&fired)}
			first := openIn(p, o)
			p.ok(first.Set(p.ctx, "k", 1, 12*sec))
			p.pass(10 * sec)
			second := openIn(p, o)
			p.pass(0)
			p.ok(first.Close(p.ctx))
			p.pass(2 * sec)
			assert.Equal(t, "k=1", fired.text())
			assert.NotContains(t, p.log.text(), "grace")

			p.ok(second.Close(p.ctx))
			o.StartGrace = 0
			p.ok(openIn(p, o).Set(p.ctx, "k", 2, 2*sec))
			p.outage(4 * sec)
			p.pass(sec / 10)
			assert.Equal(t, "k=2", fired.text())
		})
	}
}

func firstError[T any](seq iter.Seq2[T, error]) error {
	for _, err := range seq {
		return err
	}
	return nil
}

// The store's own timeout is a minute here, and would give ErrUnavailable.
func TestEveryCallReturnsWhenItsContextEndsWhileRedisHangs(t *testing.T) {
	p := inRealTime(t, time.Minute)
	started, answers := make(chan context.Context, 9), make(chan error)
	c := openIn(p, Options[int]{Shards: 2, OnTimeout: blocking(started, answers)})
	p.ok(c.Set(p.ctx, "due", 1, -1))
	<-started
	p.ok(p.redis.Process.Process.Signal(syscall.SIGSTOP))
	close(answers) // so that Close has an answer to record
	for _, call := range []func(context.Context) error{
		func(ctx context.Context) error {
			_, err := open(ctx, Options[int]{Redis: p.redis.URL()}, p.backend)
			return err
		},
		func(ctx context.Context) error { return c.Set(ctx, "k", 1, sec) },
		func(ctx context.Context) error { _, _, err := c.Cancel(ctx, "k"); return err },
		func(ctx context.Context) error { _, _, err := c.Get(ctx, "other"); return err },
		func(ctx context.Context) error {
			_, err := c.Edit(ctx, "other", func(*Entry[int], bool) cacher.Action { return cacher.Store })
			return err
		},
		func(ctx context.Context) error { _, err := c.Stats(ctx); return err },
		func(ctx context.Context) error { _, err := c.Retry(ctx, "id"); return err },
		func(ctx context.Context) error { _, err := c.Discard(ctx, "other id"); return err },
		func(ctx context.Context) error { return firstError(c.List(ctx, "")) },
		func(ctx context.Context) error { return firstError(c.Waiting(ctx, "")) },
		c.Stop, c.Close,
	} {
		ctx, cancel := context.WithTimeout(p.ctx, 20*time.Millisecond)
		failure := make(chan error, 1)
		go func() { failure <- call(ctx) }()
		select {
		case err := <-failure:
			require.ErrorIs(t, err, context.DeadlineExceeded)
			require.NotErrorIs(t, err, ErrUnavailable)
		case <-time.After(testproc.Patience / 2):
			require.Fail(t, "a call outlasts its context")
		}
		cancel()
	}
}

func TestCredentialsLogInToRedis(t *testing.T) {
	p := newPlace(t, "redis")
	p.redis.Do(t, "acl", "setuser", "app", "on", ">token", "~*", "+@all")
	login := func(context.Context) (string, string, error) { return "app", "token", nil }
	openIn(p, Options[int]{Credentials: login})
	assert.Contains(t, p.redis.Do(t, "client", "list"), "user=app")
	_, err := Open(p.ctx, Options[int]{Credentials: login})
	require.ErrorContains(t, err, "Options.Credentials needs Options.Redis")
}
