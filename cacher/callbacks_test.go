package cacher_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

func TestRule13_CallbacksMayCallAnyMethod(t *testing.T) {
	for _, kind := range []string{"timeout", "final", "kickout", "remove"} {
		t.Run(kind, func(t *testing.T) {
			var c *cacher.Cache[string, int]
			finished := false
			during := func(k, key string) {
				if k != kind || key != "a" {
					return
				}
				c.Get("x")
				c.Touch("x", sec)
				c.Pop("x")
				c.Sweep()
				c.Stats()
				assert.NoError(t, c.Restore(c.Snapshot()))
				c.RemoveFunc(func(string, int) bool { return false })
				_, err := c.GetOrLoad(t.Context(), "y", forever, func(context.Context, string) (int, error) { return 1, nil })
				assert.NoError(t, err)
				c.RemoveAll()
				finished = c.Set("z", 1, forever) == nil
			}
			clk := clocktest.New()
			c = open(t, options{Clock: clk, Max: 1, MaxStrategy: policies.LRU, Interval: time.Minute,
				OnKickout: func(e entry) { during("kickout", e.Key) },
				OnRemove:  func(e entry, _ cacher.Reason) { during("remove", e.Key) }})
			require.NoError(t, c.Set("a", 1, sec, cacher.OnTimeout(func(to timeout) verdict {
				during(map[bool]string{false: "timeout", true: "final"}[to.Final], to.Key)
				return to.Expire()
			})))
			clk.Advance(map[string]time.Duration{"timeout": time.Minute, "final": sec}[kind])
			require.NoError(t, c.Set("b", 2, forever))
			assert.True(t, finished)
		})
	}
}

func TestRule13_ReadsRunNoCallbacks(t *testing.T) {
	r := newRig(t, options{Interval: time.Hour})
	r.set("a", 1, sec)
	r.clock.Advance(sec)
	r.Get("a")
	r.Peek("a")
	r.Stats()
	r.Snapshot()
	r.holds()
	r.heard()
}

func TestRule13_DisplacedItemsAreCalledBackOnTheWritersGoroutine(t *testing.T) {
	var stack []byte
	c := open(t, options{Max: 1, MaxStrategy: policies.LRU, OnKickout: func(entry) {
		stack = make([]byte, 1<<14)
		stack = stack[:runtime.Stack(stack, false)]
	}})
	require.NoError(t, c.Set("a", 1, forever))
	require.NoError(t, c.Set("b", 2, forever))
	assert.Contains(t, string(stack), "testing.tRunner")
}

func TestRule14_EveryValueLeavesOnceWithItsReason(t *testing.T) {
	r := newRig(t, options{Max: 2, MaxStrategy: policies.OldestFirst})
	r.set("a", 1, forever)
	r.set("a", 2, forever)
	r.Remove("a")
	r.set("a", 3, forever)
	r.Pop("a")
	r.set("a", 4, forever)
	r.RemoveFunc(func(string, int) bool { return true })
	r.heard("Replaced a=1", "Removed a=2", "Removed a=3", "Removed a=4")

	r.set("a", 5, sec, cacher.OnTimeout(func(to timeout) verdict {
		if to.Value == 5 {
			return to.Refresh(6, sec)
		}
		return to.Expire()
	}))
	r.clock.Advance(time.Minute)
	r.heard("timeout a=5", "Replaced a=5", "timeout a=6", "Expired a=6")

	r.set("a", 7, sec)
	r.set("b", 8, sec)
	r.set("c", 9, sec)
	r.RemoveAll()
	r.clock.Advance(time.Minute)
	r.heard("kickout a=7", "KickedOut a=7", "Removed b=8", "Removed c=9")
}

func TestRule15_PanicGoesToTheHandlerAndCountsAsExpire(t *testing.T) {
	boom := errors.New("boom")
	reported := map[string]error{}
	r := newRig(t, options{Max: 2, MaxStrategy: policies.OldestFirst, OnPanic: func(key string, err error) { reported[key] = err }})
	r.set("k", 0, sec, cacher.OnKickout(func(entry) { panic("kick") }))
	r.set("a", 1, sec, cacher.OnTimeout(func(timeout) verdict { panic(boom) }))
	r.set("b", 2, 2*sec)
	r.clock.Advance(2 * sec)
	r.heard("kickout k=0", "KickedOut k=0", "timeout a=1", "Expired a=1", "timeout b=2", "Expired b=2")
	require.ErrorIs(t, reported["a"], boom)
	require.ErrorContains(t, reported["k"], "callbacks_test.go", "the stack")
}

func TestRule15_PanicIsLoggedWithoutAHandlerOrWithABrokenOne(t *testing.T) {
	defer slog.SetDefault(slog.Default())
	for want, handler := range map[string]func(string, error){"boom": nil, "again": func(string, error) { panic("again") }} {
		var logged bytes.Buffer
		slog.SetDefault(slog.New(slog.NewTextHandler(&logged, nil)))
		r := newRig(t, options{OnPanic: handler, OnTimeout: func(timeout) verdict { panic("boom") }})
		r.set("a", 1, sec)
		r.clock.Advance(sec)
		assert.Contains(t, logged.String(), "panic: "+want)
	}
}

func TestLoopSurvivesACallbackThatEndsItsGoroutine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		left := make(chan string, 2)
		c := open(t, options{
			OnTimeout: func(timeout) verdict { runtime.Goexit(); return verdict{} },
			OnRemove:  func(e entry, _ cacher.Reason) { left <- e.Key },
		})
		require.NoError(t, c.Set("a", 1, sec))
		require.NoError(t, c.Set("b", 1, sec))
		assert.Equal(t, []string{"a", "b"}, []string{<-left, <-left})
	})
}
