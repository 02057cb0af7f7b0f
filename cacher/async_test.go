package cacher_test

import (
	"math/rand/v2"
	"runtime"
	"strconv"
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

func TestRule18_WriterMayHoldALockThatCallbacksTake(t *testing.T) {
	for name, displace := range displacers {
		t.Run(name, func(t *testing.T) {
			var mu sync.Mutex
			r := newRig(t, options{Max: 1, Interval: time.Minute, AsyncCallbacks: true})
			r.set("a", 1, -1, cacher.OnTimeout(func(to timeout) verdict {
				mu.Lock()
				defer mu.Unlock()
				return to.Expire()
			}))
			mu.Lock()
			displace(r)
			assert.Equal(t, 1, r.Stats().Backlog)
			mu.Unlock()
			r.clock.Advance(0)
			r.heard("final a=1", "Expired a=1")
			assert.Zero(t, r.Stats().Backlog)
		})
	}
}

func TestRule18_EachWaiterWaitsForTheBacklog(t *testing.T) {
	for name, wait := range map[string]func(*rig){
		"Advance":  func(r *rig) { r.clock.Advance(0) },
		"Sweep":    func(r *rig) { r.Sweep() },
		"Close":    func(r *rig) { r.Close() },
		"Shutdown": func(r *rig) { assert.NoError(r.t, r.Shutdown(r.t.Context())) },
	} {
		for _, workers := range []int{1, 3} {
			synctest.Test(t, func(t *testing.T) {
				release, returned := make(chan struct{}), make(chan struct{}, 1)
				r := newRig(t, options{AsyncCallbacks: true, Workers: workers, OnTimeout: func(to timeout) verdict { <-release; return to.Expire() }})
				for value := range 5 {
					r.set("a", value, -1)
					r.Remove("a")
				}
				go func() { wait(r); returned <- struct{}{} }()
				synctest.Wait()
				assert.Empty(t, returned, name)
				assert.Len(t, r.log, workers, "callbacks running at once")
				close(release)
				<-returned
				assert.Len(t, r.log, 10, name)
			})
		}
	}
}

func TestRule18_CallbacksRunWithoutAnyWait(t *testing.T) {
	left := make(chan string)
	c := open(t, options{Clock: clocktest.New(), AsyncCallbacks: true, OnRemove: func(e entry, _ cacher.Reason) { left <- e.Key }})
	require.NoError(t, c.Set("a", 1, forever))
	c.Remove("a")
	assert.Equal(t, "a", <-left)
}

func TestRule18_AsyncCallbackMayCallAnyMethodAndAdvance(t *testing.T) {
	for _, workers := range []int{1, 2} {
		var c *cacher.Cache[string, int]
		clk, timedOut := clocktest.New(), make(chan struct{})
		c = open(t, options{Clock: clk, AsyncCallbacks: true, Workers: workers,
			OnTimeout: func(to timeout) verdict { close(timedOut); return to.Expire() },
			OnRemove: func(e entry, _ cacher.Reason) {
				if e.Key == "a" {
					c.RemoveAll()
					c.Sweep()
					assert.NoError(t, c.Set("b", 1, sec))
					clk.Advance(time.Minute)
					c.Stats()
				}
			}})
		require.NoError(t, c.Set("a", 1, forever))
		c.Remove("a")
		c.Sweep()
		clk.Advance(sec)
		<-timedOut
	}
}

func TestRule18_EndlessBacklogStarvesNoTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, at := time.Now(), make(chan time.Duration, 1)
		c := open(t, options{AsyncCallbacks: true,
			OnTimeout: func(to timeout) verdict { at <- time.Since(start); return to.Expire() },
			OnRemove:  func(entry, cacher.Reason) { <-time.After(20 * time.Millisecond) }})
		require.NoError(t, c.Set("lease", 0, sec))
		for i := 0; i < 1000 && len(at) == 0; i++ { // twice as fast as the worker
			require.NoError(t, c.Set("busy", i, forever))
			<-time.After(10 * time.Millisecond)
		}
		assert.Less(t, <-at, 3*sec)
	})
}

func TestRule18_BacklogSurvivesACallbackThatEndsItsGoroutine(t *testing.T) {
	var calls atomic.Int32
	c := open(t, options{AsyncCallbacks: true, OnRemove: func(entry, cacher.Reason) { calls.Add(1); runtime.Goexit() }})
	for i := range 10 {
		require.NoError(t, c.Set(strconv.Itoa(i), i, forever))
	}
	require.NoError(t, c.Shutdown(t.Context()))
	assert.EqualValues(t, 10, calls.Load())
}

func TestRule18_OneWorkerHearsOfEachKeysValuesInOrder(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const writers, each = 4, 1000
		var next [writers]int // unguarded, so the race detector sees two callbacks at once
		clk := clocktest.New()
		c := openWith(t, l, intOptions{Clock: clk, AsyncCallbacks: true, Max: 2, MaxStrategy: policies.S3FIFO,
			OnRemove: func(e intEntry, _ cacher.Reason) {
				assert.Equal(t, next[e.Key], e.Value)
				next[e.Key] = e.Value + 1
			}})
		inParallel(writers, func(key int, rnd *rand.Rand) {
			for value := range each {
				assert.NoError(t, c.Set(key, value, sec))
				if rnd.IntN(10) == 0 {
					clk.Advance(sec)
				}
			}
		})
		clk.Advance(time.Minute)
		c.Close()
		assert.Equal(t, [writers]int{each, each, each, each}, next)
	})
}

func TestRule18_AWorkerThatIsDoneWithTheBacklogJoinsThePass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, second := time.Now(), make(chan time.Duration, 1)
		c := open(t, options{AsyncCallbacks: true, Workers: 2, Interval: time.Minute, OnRemove: func(e entry, _ cacher.Reason) {
			<-time.After(time.Duration(e.Value) * sec)
		}})
		require.NoError(t, c.Set("blocks", 0, sec, cacher.OnTimeout(func(timeout) verdict { <-time.After(time.Hour); return verdict{} })))
		require.NoError(t, c.Set("second", 0, 2*sec, cacher.OnTimeout(func(timeout) verdict { second <- time.Since(start); return verdict{} })))
		require.NoError(t, c.Set("slow to remove", 2, forever))
		<-time.After(59 * sec)
		c.Remove("slow to remove")
		assert.Equal(t, 61*sec, <-second)
	})
}

func TestRule18_NoLaterWriteOvertakesRemoveAll(t *testing.T) {
	var got []int
	c := open(t, cacher.Options[int, int]{AsyncCallbacks: true, OnRemove: func(e cacher.Entry[int, int], _ cacher.Reason) {
		if e.Key == 0 {
			got = append(got, e.Value)
		}
	}})
	for key := range 10_000 {
		require.NoError(t, c.Set(key, 1, forever))
	}
	var wg sync.WaitGroup
	wg.Go(c.RemoveAll)
	for found(c.Get(0)) {
		runtime.Gosched()
	}
	require.NoError(t, c.Set(0, 2, forever))
	c.Remove(0)
	wg.Wait()
	c.Close()
	assert.Equal(t, []int{1, 2}, got)
}
