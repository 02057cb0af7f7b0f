package cacher_test

import (
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestRule2_TimesOutOnTheFirstTickAtOrAfterTheDeadline(t *testing.T) {
	clk := clocktest.New()
	clk.Advance(3 * sec) // ticks count from creation
	created := clk.Now()
	at := map[string]time.Duration{}
	c := open(t, options{Clock: clk, Interval: 10 * sec, OnTimeout: func(to timeout) verdict {
		at[to.Key] = clk.Since(created)
		return to.Expire()
	}})
	for key, ttl := range map[string]time.Duration{"before": 10*sec - 1, "on": 10 * sec, "after": 10*sec + 1, "far": 95 * sec} {
		require.NoError(t, c.Set(key, 0, ttl))
	}
	clk.Advance(time.Hour)
	assert.Equal(t, map[string]time.Duration{"before": 10 * sec, "on": 10 * sec, "after": 20 * sec, "far": 100 * sec}, at)
}

type countingClock struct {
	*clocktest.Clock
	wakeUps int
}

func (c *countingClock) AfterFunc(d time.Duration, fn func()) *clock.Timer {
	return c.Clock.AfterFunc(d, func() { c.wakeUps++; fn() })
}

func TestRule2_IdleTicksAreSleptThrough(t *testing.T) {
	clk := &countingClock{Clock: clocktest.New()}
	c := open(t, options{Clock: clk, Interval: time.Millisecond})
	require.NoError(t, c.Set("a", 1, time.Minute))
	require.NoError(t, c.Set("b", 1, forever))
	clk.Advance(time.Hour)
	assert.Equal(t, 1, clk.wakeUps)
	assert.EqualValues(t, 1, c.Stats().Timeouts)
}

func TestRule2_NewOrShortenedDeadlineWakesTheLoop(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, time.Hour)
	r.set("b", 1, time.Hour)
	r.set("c", 1, 3*sec)
	r.Touch("a", 2*sec)
	r.set("b", 2, sec)
	r.heard("Replaced b=1")
	for _, item := range []string{"b=2", "a=1", "c=1"} {
		r.clock.Advance(sec)
		r.heard("timeout "+item, "Expired "+item)
	}
}

func TestRule10_OneWorkerCallsBackInDeadlineOrderWithTiesInTheOrderSet(t *testing.T) {
	var order []string
	clk := clocktest.New()
	c := open(t, options{Clock: clk, Interval: time.Minute, OnTimeout: func(to timeout) verdict {
		order = append(order, to.Key)
		return to.Expire()
	}})
	for _, s := range []struct {
		key string
		ttl time.Duration
	}{{"moved", sec}, {"touched", 5 * sec}, {"last", 9 * sec}, {"tie", 5 * sec}, {"first", 2 * sec}, {"moved", 5 * sec}} {
		require.NoError(t, c.Set(s.key, 0, s.ttl))
	}
	c.Touch("touched", 5*sec)
	clk.Advance(time.Minute)
	assert.Equal(t, []string{"first", "tie", "moved", "touched", "last"}, order)
}

func TestRule10_BlockedCallbackHoldsUpNoOtherItemWhileAWorkerIsFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release, called := make(chan struct{}), make(chan string, 3)
		c := open(t, options{Workers: 2, OnTimeout: func(to timeout) verdict {
			if to.Key == "blocked" {
				<-release
			}
			called <- to.Key
			return to.Expire()
		}})
		require.NoError(t, c.Set("blocked", 0, sec))
		require.NoError(t, c.Set("same tick", 0, sec))
		require.NoError(t, c.Set("later tick", 0, 5*sec))
		assert.Equal(t, "same tick", <-called)
		assert.Equal(t, "later tick", <-called)
		close(release)
		assert.Equal(t, "blocked", <-called)
	})
}

func TestWorkersBoundsTheCallbacksThatRunAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var started atomic.Int32
		release := make(chan struct{})
		c := open(t, options{Workers: 3, OnTimeout: func(to timeout) verdict {
			started.Add(1)
			<-release
			return to.Expire()
		}})
		for i := range 10 {
			require.NoError(t, c.Set(strconv.Itoa(i), i, time.Duration(i/5+1)*sec))
		}
		<-time.After(time.Minute)
		c.Sweep()
		assert.EqualValues(t, 3, started.Load())
		close(release)
		synctest.Wait()
		assert.EqualValues(t, 10, started.Load())
	})
}

func TestAdvanceWaitsForEveryWorker(t *testing.T) {
	var done atomic.Int32
	clk := clocktest.New()
	c := open(t, options{Clock: clk, Workers: 8, OnTimeout: func(to timeout) verdict {
		runtime.Gosched()
		done.Add(1)
		return to.Renew(cacher.DefaultTTL)
	}})
	for i := range 100 {
		require.NoError(t, c.Set(strconv.Itoa(i), i, sec))
	}
	clk.Advance(5 * sec)
	assert.EqualValues(t, 500, done.Load())
	assert.Equal(t, 100, c.Len())
}

func TestSweepRunsOnePassNow(t *testing.T) {
	r := newRig(t, options{Interval: time.Hour, OnTimeout: timeout.Keep})
	r.set("a", 1, sec)
	r.set("b", 2, 2*sec)
	r.clock.Advance(sec)
	r.Sweep()
	r.heard("timeout a=1")
	r.clock.Advance(sec)
	r.heard()
	r.Sweep()
	r.heard("timeout a=1", "timeout b=2")
}

func TestRunsOnAPlainMock(t *testing.T) {
	clk, called := clock.NewMock(), make(chan time.Time, 1)
	c := open(t, options{Clock: clk, OnTimeout: func(to timeout) verdict { called <- to.Deadline; return to.Expire() }})
	require.NoError(t, c.Set("a", 1, 3*sec))
	clk.Add(5 * sec)
	assert.Equal(t, time.Unix(3, 0), <-called)
}

func TestRule10_BlockedOnRemoveHoldsUpNoOtherItemEither(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		c := open(t, options{Workers: 2, OnRemove: func(e entry, _ cacher.Reason) {
			if e.Key == "blocked" {
				<-release
			} else {
				close(release)
			}
		}})
		require.NoError(t, c.Set("blocked", 0, sec))
		require.NoError(t, c.Set("later", 0, 5*sec))
		<-release
	})
}

func TestAdvanceEndsEvenIfEachCallbackOutlastsATick(t *testing.T) {
	r := newRig(t, options{})
	asked := 0
	r.set("a", 1, sec, cacher.OnTimeout(func(to timeout) verdict {
		if asked++; asked < 100 {
			r.clock.Advance(sec)
		}
		return to.Keep()
	}))
	r.clock.Advance(2 * sec)
	assert.Equal(t, 2, asked)
}

func TestLoopNeverMovesAPlainMockBackwards(t *testing.T) {
	clk, askedAt := clock.NewMock(), make(chan time.Time, 1)
	c := open(t, options{Clock: clk})
	require.NoError(t, c.Set("slow", 1, -1, cacher.OnTimeout(func(to timeout) verdict { clk.Add(10 * sec); return to.Expire() })))
	require.NoError(t, c.Set("next", 1, 2*sec, cacher.OnTimeout(func(to timeout) verdict { askedAt <- clk.Now(); return to.Expire() })))
	c.Sweep()
	clk.Add(0)
	assert.Equal(t, time.Unix(10, 0), <-askedAt)
}
