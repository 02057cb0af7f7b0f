package cacher_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

// These tests hold the rules under callbacks that nest, lag, block or end their goroutine.

func TestRule13_CallbacksThatCauseEachOtherNestOnlySoDeep(t *testing.T) {
	const items = 2000
	type cache = cacher.Cache[int, int]
	for name, storeAgain := range map[string]func(c *cache, key int){ // the last finds no room
		"Set": func(c *cache, key int) { _ = c.Set(key, 0, time.Hour) },
		"GetOrLoad": func(c *cache, key int) {
			_, _ = c.GetOrLoad(t.Context(), key, time.Hour, func(context.Context, int) (int, error) { return 0, nil })
		},
	} {
		onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
			var c *cache
			var depth, deepest, timeouts int
			c = openWith(t, l, intOptions{Clock: clocktest.New(), Max: items, OnTimeout: func(to intTimeout) verdict {
				depth, deepest, timeouts = depth+1, max(deepest, depth+1), timeouts+1
				storeAgain(c, to.Key)
				depth--
				return to.Expire()
			}})
			for key := range items {
				require.NoError(t, c.Set(key, 0, -1))
			}
			require.NoError(t, c.Set(-1, 0, time.Hour))
			assert.Equal(t, []int{items, items}, []int{timeouts, c.Len()}, name)
			assert.Less(t, deepest, 70, name)
		})
	}
}

func TestRule13_CallbacksThatCallRemoveAllNestOnlySoDeep(t *testing.T) {
	var c *cacher.Cache[int, int]
	var depth, deepest, removed int
	c = open(t, intOptions{OnRemove: func(intEntry, cacher.Reason) {
		if depth, deepest, removed = depth+1, max(deepest, depth+1), removed+1; removed < 200 {
			assert.NoError(t, c.Set(0, 0, forever))
			under(100, c.RemoveAll)
		}
		depth--
	}})
	require.NoError(t, c.Set(0, 0, forever))
	c.RemoveAll()
	assert.Equal(t, 200, removed)
	assert.Less(t, deepest, 10)
}

// under calls fn with that many more frames on the stack.
func under(frames int, fn func()) {
	if frames > 0 {
		under(frames-1, fn)
	} else {
		fn()
	}
}

func TestRule13_ManyWritersAtOnceEachRunTheirOwnCallbacks(t *testing.T) {
	const writers = 50
	var inside, all sync.WaitGroup
	inside.Add(writers)
	c := openWith(t, cacher.Layout[int]{Shards: 1}, intOptions{OnRemove: func(intEntry, cacher.Reason) { inside.Done(); inside.Wait() }})
	for key := range writers {
		require.NoError(t, c.Set(key, 0, forever))
		all.Go(func() { under(200, func() { assert.True(t, found(c.Remove(key))) }) })
	}
	all.Wait()
}

func TestRule18_AGrowingBacklogDoesNotStarveTimeouts(t *testing.T) {
	clk := clocktest.New()
	var c *cacher.Cache[int, int]
	var timeouts, departuresBetween int
	c = open(t, intOptions{
		Clock: clk, AsyncCallbacks: true,
		OnTimeout: func(to intTimeout) verdict { timeouts++; return to.Expire() },
		OnRemove: func(intEntry, cacher.Reason) {
			if timeouts < 100 && departuresBetween < 5000 { // two come for each that goes
				departuresBetween++
				assert.NoError(t, errors.Join(c.Set(-1, 0, forever), c.Set(-1, 0, forever)))
			}
		},
	})
	for key := range 100 {
		require.NoError(t, c.Set(key, 0, sec))
	}
	clk.Advance(sec)
	assert.Equal(t, 100, timeouts)
	assert.Less(t, departuresBetween, 20)
}

func TestRule16_CloseWaitsForAWritersCallback(t *testing.T) {
	for name, write := range map[string]func(*cacher.Cache[int, int]){
		"Remove":    func(c *cacher.Cache[int, int]) { c.Remove(1) },
		"RemoveAll": (*cacher.Cache[int, int]).RemoveAll,
	} {
		synctest.Test(t, func(t *testing.T) {
			proceed, closed := make(chan struct{}), make(chan bool, 2)
			c := open(t, intOptions{OnRemove: func(intEntry, cacher.Reason) { <-proceed }})
			require.NoError(t, c.Set(1, 0, forever))
			go write(c)
			synctest.Wait()
			for range 2 {
				go func() { c.Close(); closed <- true }()
			}
			synctest.Wait()
			assert.Empty(t, closed, name)
			close(proceed)
			assert.Equal(t, []bool{true, true}, []bool{<-closed, <-closed})
		})
	}
}

func TestRule14_ACallbackThatEndsItsGoroutineCostsNoOther(t *testing.T) {
	type cache = cacher.Cache[int, int]
	for name, empty := range map[string]func(*cache){
		"Shutdown":   func(*cache) {},
		"RemoveAll":  (*cache).RemoveAll,
		"Restore":    func(c *cache) { _ = c.Restore(&cacher.Snapshot[int, int]{}) },
		"a big item": func(c *cache) { _ = c.Set(-1, 100, forever) },
	} {
		for _, async := range []bool{false, true} {
			var own, global, removed atomic.Int64
			exit := func(n *atomic.Int64, key int) {
				if key >= 0 {
					n.Add(1)
					runtime.Goexit()
				}
			}
			c := open(t, intOptions{
				Clock: clocktest.New(), MaxCost: 100, Cost: intCost, MaxStrategy: policies.OldestFirst, AsyncCallbacks: async,
				OnTimeout: func(to intTimeout) verdict { exit(&global, to.Key); return to.Expire() },
				OnKickout: func(e intEntry) { exit(&global, e.Key) },
				OnRemove:  func(e intEntry, _ cacher.Reason) { exit(&removed, e.Key) },
			})
			for key := range 100 {
				require.NoError(t, c.Set(key, 1, time.Duration(key%2*2-1),
					cacher.OnTimeout(func(to intTimeout) verdict { exit(&own, key); return to.Expire() }),
					cacher.OnKickout(func(intEntry) { exit(&own, key) })))
			}
			var writer sync.WaitGroup
			writer.Go(func() { empty(c) })
			writer.Wait()
			require.NoError(t, c.Shutdown(t.Context()))
			asked := map[bool]int64{false: 50, true: 100}[name == "a big item"]
			assert.Equal(t, []int64{asked, asked, 100}, []int64{own.Load(), global.Load(), removed.Load()}, "%s, async %v", name, async)
		}
	}
}

func TestRule2_ACallbackThatEndsItsGoroutineDelaysNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		heard := make(chan int)
		c := open(t, intOptions{OnTimeout: func(to intTimeout) verdict { heard <- to.Key; runtime.Goexit(); return to.Expire() }})
		require.NoError(t, errors.Join(c.Set(1, 0, sec), c.Set(2, 0, sec), c.Set(3, 0, sec)))
		start := time.Now()
		assert.Equal(t, []int{1, 2, 3}, []int{<-heard, <-heard, <-heard})
		assert.Equal(t, sec, time.Since(start))
	})
}

func TestRule10_PastDeadlinesSetDuringAPassComeInOrder(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		clk := clocktest.New()
		var c *cacher.Cache[int, int]
		var got []int
		c = openWith(t, l, intOptions{Clock: clk, OnTimeout: func(to intTimeout) verdict {
			for key := 100; key > 0 && to.Key == -100; key-- {
				assert.NoError(t, c.SetUntil(key, 0, to.Deadline.Add(time.Duration(key-200)*time.Minute)))
			}
			got = append(got, to.Key)
			return to.Expire()
		}})
		for key := -100; key < 0; key++ {
			require.NoError(t, c.Set(key, 0, sec))
		}
		clk.Advance(sec)
		assert.Len(t, got, 100)
		assert.Zero(t, c.Len())
		clk.Advance(sec)
		assert.Len(t, got, 200)
		assert.True(t, slices.IsSorted(got), got)
	})
}

func TestRule18_TheOnPanicOfALoadRunsOnAWorker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lock, heard := make(chan struct{}, 1), make(chan string, 1)
		c := open(t, options{AsyncCallbacks: true, OnPanic: func(key string, err error) {
			lock <- struct{}{}
			heard <- fmt.Sprintf("%s %.12s", key, err)
		}})
		lock <- struct{}{}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err := c.GetOrLoad(ctx, "k", sec, func(context.Context, string) (int, error) { panic("oh no") })
		<-lock
		require.ErrorContains(t, err, "the load panicked")
		assert.Equal(t, "k panic: oh no", <-heard)
	})
}

// stallingClock lets something happen just after a reading, as if the reader had lost the CPU.
type stallingClock struct {
	clock.Clock
	meanwhile atomic.Pointer[func()]
}

func (s *stallingClock) Now() time.Time {
	now := s.Clock.Now()
	if meanwhile := s.meanwhile.Swap(nil); meanwhile != nil {
		(*meanwhile)()
	}
	return now
}

func TestRule4_AWriteThatStallsDoesNotUndoATouch(t *testing.T) {
	const ttl = 10 * sec
	type cache = cacher.Cache[string, int]
	hook := cacher.OnKickout(func(entry) {})
	for name, write := range map[string]func(*cache){
		"Set":               func(c *cache) { _ = c.Set("k", 2, ttl) },
		"Replace":           func(c *cache) { _, _ = c.Replace("k", 2, ttl) },
		"Touch with a hook": func(c *cache) { c.Touch("k", ttl, hook) },
	} {
		for _, first := range []time.Duration{ttl, forever} {
			fake := clocktest.New()
			clk := &stallingClock{Clock: fake}
			c := open(t, options{Clock: clk, Interval: time.Hour})
			require.NoError(t, c.Set("k", 1, first))
			touch := func() { fake.Advance(5 * sec); assert.True(t, c.Touch("k", cacher.DefaultTTL)) }
			clk.meanwhile.Store(&touch)
			write(c)
			fake.Advance(ttl - 1)
			assert.True(t, found(c.Get("k")), "%s after %v", name, first)
		}
	}
}

func liveHeap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestAnEmptiedCacheGivesItsMemoryBack(t *testing.T) {
	const items = 40_000
	keep := func(to intTimeout) verdict { return to.Keep() }
	for name, opts := range map[string]intOptions{
		"kept until MaxAge": {MaxAge: 3 * sec, OnTimeout: keep},
		"with a ghost":      {MaxCost: items - 1, Cost: intCost, MaxStrategy: policies.S3FIFO},
		"parked":            {Max: items - 1, MaxStrategy: policies.LRU, AwaitVerdicts: true, MaxAge: 3 * sec, OnTimeout: keep},
		"with a backlog":    {AsyncCallbacks: true, OnRemove: func(intEntry, cacher.Reason) {}},
	} {
		clk := clocktest.New()
		opts.Clock = clk
		c := open(t, opts)
		before, items := liveHeap(), map[bool]int{false: items, true: 4 * items}[name == "kept until MaxAge"] // whose map shrinks in steps
		for key := range items {
			if key == items-1 && opts.AwaitVerdicts { // so that it finds only overdue items
				clk.Advance(sec / 2)
			}
			_ = c.Set(key, 1, sec/2)
		}
		clk.Advance(5 * sec)
		require.Zero(t, c.Len())
		assert.Less(t, liveHeap()-before, int64(200_000), name)
	}
}
