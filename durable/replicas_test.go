package durable

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// inRealTime is for tests of leases, which follow Redis's own clock.
func inRealTime(t *testing.T, lease time.Duration) *place {
	p := newPlace(t, "redis")
	p.clock, p.backend.redis.Lease = nil, lease
	return p
}

func TestRule6ReplicasShareTheWork(t *testing.T) {
	p := inRealTime(t, time.Hour)
	var fired lines
	var c *Cache[int]
	var running atomic.Int32
	all := make(chan struct{})
	for range 3 {
		c = openIn(p, Options[int]{Workers: 2, Shards: 4, OnTimeout: func(ctx context.Context, t Timeout[int]) (Verdict, error) {
			if running.Add(1) == 6 { // which takes every worker of every replica
				close(all)
			}
			<-all
			return expiring[int](&fired)(ctx, t)
		}})
	}
	var want []string
	for i := range 300 {
		p.ok(c.Set(p.ctx, fmt.Sprint(i), i, -1))
		want = append(want, fmt.Sprint(i, "=", i))
	}
	testproc.Eventually(t, func() bool { return stats(p, c).Waiting == 0 })
	assert.ElementsMatch(t, want, fired.take())
}

// blocking returns a callback that reports its start, and then waits for its answer.
func blocking(started chan<- context.Context, answers <-chan error) func(context.Context, Timeout[int]) (Verdict, error) {
	return func(ctx context.Context, t Timeout[int]) (Verdict, error) {
		started <- ctx
		return t.Renew(time.Hour), <-answers
	}
}

func TestRule6AClaimIsExtendedWhileItsCallbackRuns(t *testing.T) {
	testproc.Slow(t)
	p := inRealTime(t, 4*sec)
	started, answers := make(chan context.Context, 9), make(chan error)
	defer close(answers)
	c := openIn(p, Options[int]{OnTimeout: blocking(started, answers)})
	p.ok(c.Set(p.ctx, "k", 1, -1))
	ctx := <-started
	openIn(p, Options[int]{OnTimeout: blocking(started, answers)})
	ends := map[string]bool{}
	testproc.Eventually(t, func() bool { // for two leases at least
		ends[p.redis.Do(t, "zrange", "cacher:v1:{default/0}:queue", "0", "-1")] = true
		return len(ends) > 13
	})
	p.ok(ctx.Err())
	assert.Empty(t, started)
	answers <- nil
	testproc.Eventually(t, func() bool { return shown(c.Get(p.ctx, "k")) == "1" })
	assert.Empty(t, p.log.text())
}

func TestRule2AnAnswerThatRedisMissesIsSentAgain(t *testing.T) {
	p := inRealTime(t, time.Minute)
	started, answers := make(chan context.Context, 9), make(chan error)
	defer close(answers)
	c := openIn(p, Options[int]{OnTimeout: blocking(started, answers)})
	p.ok(c.Set(p.ctx, "k", 1, -1))
	<-started
	p.redis.Do(t, "acl", "setuser", "default", "-evalsha")
	answers <- nil
	testproc.Eventually(t, func() bool { return strings.Contains(p.log.text(), "NOPERM") })
	p.redis.Do(t, "acl", "setuser", "default", "+evalsha")
	testproc.Eventually(t, func() bool { return shown(c.Get(p.ctx, "k")) == "1" })
	assert.Empty(t, started)
}

func TestRule6ACallbacksContextEndsWhenItsClaimMayBeLost(t *testing.T) {
	p := inRealTime(t, 500*time.Millisecond)
	started, answers := make(chan context.Context, 9), make(chan error)
	defer close(answers)
	p.ok(openIn(p, Options[int]{OnTimeout: blocking(started, answers)}).Set(p.ctx, "k", 1, -1))
	ctx := <-started
	p.ok(p.redis.Process.Process.Signal(syscall.SIGSTOP))
	defer p.redis.Kill()
	<-ctx.Done()
	assert.ErrorIs(t, context.Cause(ctx), store.ErrLost)
}

func TestRule6ACallbacksContextEndsWhenRedisHasLostItsClaim(t *testing.T) {
	p := inRealTime(t, 3*sec)
	started, answers := make(chan context.Context, 9), make(chan error)
	defer close(answers)
	p.ok(openIn(p, Options[int]{OnTimeout: blocking(started, answers)}).Set(p.ctx, "k", 1, -1))
	ctx := <-started
	p.redis.Do(t, "flushall")
	<-ctx.Done()
	assert.ErrorIs(t, context.Cause(ctx), store.ErrLost)
}

func TestRule6AStalledProcessIsTakenOverAndItsAnswerIgnored(t *testing.T) {
	for name, answer := range map[string]func(Timeout[int]) (Verdict, error){
		"expire": func(t Timeout[int]) (Verdict, error) { return t.Expire(), nil },
		"renew":  func(t Timeout[int]) (Verdict, error) { return t.Renew(time.Hour), nil },
		"error":  func(Timeout[int]) (Verdict, error) { return Verdict{}, errors.New("no") },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlace(t, "redis")
			calls := make(chan Timeout[int], 9)
			replica := func() (c *Cache[int], finish func()) {
				proceed := make(chan struct{})
				c = openIn(p, Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
					calls <- t
					<-proceed
					return answer(t)
				}})
				return c, func() { close(proceed) }
			}
			stalled, finishFirst := replica()
			p.ok(stalled.Set(p.ctx, "k", 1, -1))
			firstPassed := p.passAside(0)
			first := <-calls

			p.clock = clocktest.New() // the first one's stands still
			c, finishSecond := replica()
			p.pass(11 * sec)
			secondPassed := p.passAside(4 * sec)
			assert.Equal(t, first, <-calls)
			finishFirst()
			firstPassed()
			assert.Contains(t, p.log.text(), store.ErrLost.Error())
			assert.Equal(t, Stats{Bytes: 318, Waiting: 1, Timeouts: 1}, stats(p, c))
			assert.Equal(t, "none", shown(stalled.Cancel(p.ctx, "k")), "rule 4: the second is running")
			finishSecond()
			secondPassed()
		})
	}
}

func TestEveryKindOfRedisURL(t *testing.T) {
	testproc.Slow(t)
	primary := testproc.StartRedis(t)
	for _, url := range []string{
		primary.URL() + "/3",
		"redis+sentinel://" + testproc.StartSentinel(t, primary.Addr).Addr + "/main",
		strings.Replace(testproc.StartCluster(t)[0].URL(), "redis", "redis+cluster", 1),
	} {
		fired := make(chan int, 1)
		c, err := Open(t.Context(), Options[int]{Redis: url, Shards: 3, OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			fired <- t.Value
			return t.Expire(), nil
		}})
		require.NoError(t, err)
		require.NoError(t, c.Set(t.Context(), "k", 7, time.Millisecond))
		assert.Equal(t, 7, <-fired)
		require.NoError(t, c.Close(t.Context()))
	}
}
