package cacher_test

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

func TestUpdateCarriesOutEachAction(t *testing.T) {
	r := newRig(t, options{})
	increment := func(action cacher.Action) int {
		value, err := r.Update("a", 10*sec, func(old int, _ bool) (int, cacher.Action) { return old + 1, action })
		require.NoError(t, err)
		return value
	}
	assert.Equal(t, 1, increment(cacher.StoreKeepDeadline))
	r.clock.Advance(sec)
	assert.Equal(t, 2, increment(cacher.StoreKeepDeadline))
	assert.Equal(t, 10*sec, r.due("a"))
	assert.Equal(t, 3, increment(cacher.Store))
	assert.Equal(t, 11*sec, r.due("a"))
	assert.Equal(t, 3, increment(cacher.Skip))
	assert.Equal(t, 0, increment(cacher.Delete))
	r.heard("Replaced a=1", "Replaced a=2", "Removed a=3")

	_, err := r.Update("a", sec, func(int, bool) (int, cacher.Action) { return 1, 42 })
	require.ErrorContains(t, err, "unknown Action 42")
}

func TestUpdateRunsAgainWhenTheKeyChangesUnderIt(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, sec)
	var saw []int
	value, err := r.Update("a", forever, func(old int, _ bool) (int, cacher.Action) {
		saw = append(saw, old)
		if old == 1 {
			r.set("a", 5, sec)
		} else {
			r.clock.Advance(sec)
		}
		return old + 100, cacher.Store
	})
	require.NoError(t, err)
	assert.Equal(t, []int{1, 5, 0}, saw)
	assert.Equal(t, 100, value)
}

func TestRemoveFuncSparesAnItemOverwrittenAfterItWasSeen(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, forever)
	r.set("b", 1, forever)
	r.set("c", 2, forever)
	assert.Equal(t, 1, r.RemoveFunc(func(key string, value int) bool {
		if key == "b" {
			r.set("b", 2, forever)
		}
		return value == 1
	}))
	r.holds("b", "c")
}

func TestComputeRunsOnceAndLosesNoAppend(t *testing.T) {
	type batchOptions = cacher.Options[int, []int]
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		for _, opts := range []batchOptions{
			{}, {Max: 3, MaxStrategy: policies.S3FIFO},
			{MaxCost: 50, MaxStrategy: policies.S3FIFO, Cost: func(_ int, batch []int) int64 { return int64(min(len(batch), 20)) }},
		} {
			const writers, each = 4, 1000
			var calls atomic.Int64
			var flushed [writers * each]atomic.Int32
			clk := clocktest.New()
			opts.Clock = clk
			opts.OnRemove = func(e cacher.Entry[int, []int], why cacher.Reason) {
				for i := 0; why != cacher.Replaced && i < len(e.Value); i++ {
					flushed[e.Value[i]].Add(1)
				}
			}
			c := openWith(t, l, opts)
			inParallel(writers, func(id int, rnd *rand.Rand) {
				for n := id * each; n < (id+1)*each; n++ {
					_, err := c.Compute(rnd.IntN(6), sec, func(batch []int, _ bool) ([]int, cacher.Action) {
						calls.Add(1)
						runtime.Gosched()
						return append(batch, n), cacher.StoreKeepDeadline
					})
					assert.NoError(t, err)
					clk.Advance(time.Duration(rnd.IntN(20)) * time.Millisecond)
				}
			})
			require.NoError(t, c.Shutdown(t.Context()))
			require.EqualValues(t, len(flushed), calls.Load())
			for n := range flushed {
				require.EqualValues(t, 1, flushed[n].Load(), n)
			}
		}
	})
}

func TestPanicInComputeChangesNothingAndLeavesTheCacheUsable(t *testing.T) {
	r := newRig(t, options{Max: 2})
	r.set("a", 1, forever)
	for _, key := range []string{"a", "b"} {
		assert.PanicsWithValue(t, "boom", func() { _, _ = r.Compute(key, sec, func(int, bool) (int, cacher.Action) { panic("boom") }) })
	}
	r.holds("a")
	r.set("a", 2, forever)
	r.heard("Replaced a=1")
}

// slowClock moves on without firing timers, as time does while a function holds a lock.
type slowClock struct {
	*clocktest.Clock
	ahead time.Duration
}

func (c *slowClock) Now() time.Time { return c.Clock.Now().Add(c.ahead) }

func TestDeadlineThatPassesDuringComputeDoesNotTimeOutTheValueThatItSaw(t *testing.T) {
	clk := &slowClock{Clock: clocktest.New()}
	var why []cacher.Reason
	c := open(t, options{Clock: clk, OnRemove: func(_ entry, reason cacher.Reason) { why = append(why, reason) }})
	require.NoError(t, c.Set("a", 1, sec))
	_, err := c.Compute("a", sec, func(old int, _ bool) (int, cacher.Action) { clk.ahead = time.Minute; return old + 1, cacher.Store })
	require.NoError(t, err)
	assert.Equal(t, []cacher.Reason{cacher.Replaced}, why)
	assert.Equal(t, pair(2, true), pair(c.Get("a")))
}

func TestUpdateSeesAnotherWriteThoughTheClockHasStopped(t *testing.T) {
	c := open(t, options{}) // outside the bubble, where time was moving
	synctest.Test(t, func(t *testing.T) {
		require.NoError(t, c.Set("n", 0, forever))
		interfere := sync.OnceFunc(func() { assert.NoError(t, c.Set("n", 10, forever)) })
		n, err := c.Update("n", forever, func(n int, _ bool) (int, cacher.Action) { interfere(); return n + 1, cacher.Store })
		require.NoError(t, err)
		assert.Equal(t, 11, n)
	})
}
