package clocktest_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAdvanceInterleavesTheTicksOfSeveralCaches(t *testing.T) {
	clk := clocktest.New()
	start := clk.Now()
	var calls []string
	for _, seconds := range []time.Duration{2, 3} {
		c, err := cacher.New(cacher.Options[int, int]{Clock: clk, OnTimeout: func(to cacher.Timeout[int, int]) cacher.Verdict {
			calls = append(calls, fmt.Sprint(to.Key, "@", clk.Since(start)))
			return to.Renew(cacher.DefaultTTL)
		}})
		require.NoError(t, err)
		defer c.Close()
		require.NoError(t, c.Set(int(seconds), 0, seconds*time.Second))
	}
	clk.Advance(5500 * time.Millisecond)
	assert.Equal(t, []string{"2@2s", "3@3s", "2@4s"}, calls)
	assert.Equal(t, -5500*time.Millisecond, clk.Until(start))
}

func TestAdvanceNeverSleeps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // where time moves only if someone sleeps
		clk, before, fired := clocktest.New(), time.Now(), 0
		clk.AfterFunc(time.Second, func() { fired++ })
		clk.Timer(0)
		clk.Ticker(time.Second)
		clk.Advance(time.Minute)
		assert.Equal(t, 1, fired)
		assert.Zero(t, time.Since(before))
	})
}

func TestAfterFuncRunsInOrderAndObeysStopAndReset(t *testing.T) {
	clk := clocktest.New()
	var ran string
	for _, name := range []string{"a", "b", "c", "d"} {
		timer := clk.AfterFunc(2*time.Second, func() { ran += name })
		switch name {
		case "b":
			assert.True(t, timer.Stop())
		case "d":
			assert.True(t, timer.Reset(time.Second))
		}
	}
	clk.Advance(2 * time.Second)
	assert.Equal(t, "dac", ran)
}

func TestTimersAndTickersSendTheirTime(t *testing.T) {
	clk := clocktest.New()
	start := clk.Now()
	assert.Equal(t, start, <-clk.After(0))
	timer, ticker := clk.Timer(3*time.Second), clk.Ticker(2*time.Second)
	clk.Advance(5 * time.Second)
	assert.Equal(t, start.Add(3*time.Second), <-timer.C)
	assert.Equal(t, start.Add(2*time.Second), <-ticker.C)
	assert.False(t, timer.Reset(time.Second))
	clk.Advance(time.Second)
	assert.Equal(t, start.Add(6*time.Second), <-timer.C)
	assert.Equal(t, start.Add(6*time.Second), <-ticker.C)
	ticker.Stop()
	clk.Advance(time.Minute)
	assert.Empty(t, ticker.C)
	assert.Nil(t, clk.Tick(0))
}

func TestSleepAndContextsFollowTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clk, woke := clocktest.New(), make(chan bool, 1)
		ctx, cancel := clk.WithTimeout(t.Context(), time.Second)
		defer cancel()
		go func() { clk.Sleep(time.Second); woke <- true }()
		synctest.Wait()
		clk.Advance(time.Second - 1)
		synctest.Wait()
		require.NoError(t, ctx.Err())
		assert.Empty(t, woke)
		clk.Advance(1)
		require.ErrorIs(t, ctx.Err(), context.DeadlineExceeded)
		assert.True(t, <-woke)
	})
}

func TestTimeCannotGoBackwards(t *testing.T) {
	assert.Panics(t, func() { clocktest.New().Advance(-1) })
}
