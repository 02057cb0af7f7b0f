package cacher_test

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestRule16_ShutdownSendsEveryValueOutAndCloses(t *testing.T) {
	for _, async := range []bool{false, true} {
		r := newRig(t, options{AsyncCallbacks: async})
		r.set("live", 1, time.Hour)
		r.set("overdue", 2, -1)
		for range 2 {
			require.NoError(t, r.Shutdown(t.Context()))
		}
		r.heard("Removed live=1", "final overdue=2", "Expired overdue=2")
		require.ErrorIs(t, r.Set("a", 1, sec), cacher.ErrClosed)
		require.ErrorIs(t, r.SetUntil("a", 1, r.start), cacher.ErrClosed)
		_, err := r.Compute("a", sec, func(int, bool) (int, cacher.Action) { panic("it ran") })
		require.ErrorIs(t, err, cacher.ErrClosed)
		assert.False(t, found(r.Get("live")) || found(r.Cancel("live")))
		r.clock.Advance(2 * time.Hour)
		r.heard()
	}
}

func TestRule16_ShutdownLosesNoWriteThatWasAccepted(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		for run := range 200 {
			var accepted, left atomic.Int64
			var leftAtReturn int64
			clk := clocktest.New()
			c := openWith(t, l, intOptions{Clock: clk, AsyncCallbacks: run%2 == 0, Workers: 1 + run%3,
				OnRemove: func(intEntry, cacher.Reason) { runtime.Gosched(); left.Add(1) }})
			inParallel(4, func(id int, rnd *rand.Rand) {
				for i := 0; id > 0 && i < 200 && c.Set(rnd.IntN(20), 0, sec) == nil; i++ {
					accepted.Add(1)
					switch rnd.IntN(20) {
					case 0:
						c.RemoveAll()
					case 1:
						clk.Advance(sec)
					}
				}
				if id == 0 {
					for accepted.Load() < 20 {
						runtime.Gosched()
					}
					assert.NoError(t, c.Shutdown(t.Context()))
					leftAtReturn = left.Load()
				}
			})
			require.Equal(t, accepted.Load(), leftAtReturn)
		}
	})
}

func TestRule16_ShutdownReturnsWhenItsContextEndsAndTheCallbacksGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		left := make(chan string)
		c := open(t, options{OnRemove: func(e entry, _ cacher.Reason) { left <- e.Key }})
		require.NoError(t, c.Set("a", 1, forever))
		require.NoError(t, c.Set("b", 1, forever))
		ctx, cancel := context.WithTimeout(t.Context(), sec)
		defer cancel()
		require.ErrorIs(t, c.Shutdown(ctx), context.DeadlineExceeded)
		assert.Equal(t, []string{"a", "b"}, []string{<-left, <-left})
		assert.NoError(t, c.Shutdown(t.Context()))
	})
}

func TestRule16_StuckTimeoutCallbackKeepsNoValueFromLeavingAtShutdown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release, left := make(chan struct{}), make(chan string, 2)
		c := open(t, options{
			OnTimeout: func(to timeout) verdict { <-release; return to.Renew(sec) },
			OnRemove:  func(e entry, why cacher.Reason) { left <- why.String() + " " + e.Key },
		})
		require.NoError(t, c.Set("stuck", 1, sec))
		require.NoError(t, c.Set("other", 1, forever))
		<-time.After(2 * sec)
		ctx, cancel := context.WithTimeout(t.Context(), sec)
		defer cancel()
		require.ErrorIs(t, c.Shutdown(ctx), context.DeadlineExceeded)
		assert.Equal(t, []string{"Expired stuck", "Removed other"}, []string{<-left, <-left})
		close(release)
		require.NoError(t, c.Shutdown(t.Context()))
		assert.Empty(t, left)
	})
}

func TestRule16_CloseWaitsForWhatAShutdownGaveUpOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var done atomic.Bool
		c := open(t, options{OnRemove: func(entry, cacher.Reason) { <-time.After(time.Minute); done.Store(true) }})
		require.NoError(t, c.Set("a", 1, forever))
		go c.Remove("a")
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), sec)
		defer cancel()
		require.ErrorIs(t, c.Shutdown(ctx), context.DeadlineExceeded)
		c.Close()
		assert.True(t, done.Load())
	})
}
