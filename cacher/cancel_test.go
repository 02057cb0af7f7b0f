package cacher_test

import (
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestRule21_CancelTakesAnOverdueItemWithoutATimeout(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 7, -1)
	assert.Equal(t, pair(7, true), pair(r.Cancel("a")))
	assert.Equal(t, pair(0, false), pair(r.Cancel("a")))
	r.clock.Advance(time.Minute)
	r.heard("Removed a=7")
}

func TestRule21_CancelLosesToARunningCallbackButDropsItsVerdict(t *testing.T) {
	hook := cacher.OnKickout(func(entry) {})
	for name, meanwhile := range map[string]func(*rig){
		"nothing":      func(*rig) {},
		"Touch":        func(r *rig) { r.Touch("a", time.Hour) },
		"Touch a hook": func(r *rig) { r.Touch("a", time.Hour, hook) },
	} {
		t.Run(name, func(t *testing.T) {
			var r *rig
			r = newRig(t, options{OnTimeout: func(to timeout) verdict {
				if found(r.Get("a")) { // it is kept, and asked for the second time
					meanwhile(r)
					assert.False(t, found(r.Cancel("a")))
				}
				return to.Keep()
			}})
			r.set("a", 1, sec)
			r.clock.Advance(2 * time.Hour)
			r.heard("timeout a=1", "timeout a=1", "Expired a=1")
		})
	}
}

func TestRule21_CancelWinsForAValueWrittenDuringAnothersCallback(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, sec, cacher.OnTimeout(func(to timeout) verdict {
		r.set("a", 2, sec)
		assert.Equal(t, pair(2, true), pair(r.Cancel("a")))
		return to.Expire()
	}))
	r.clock.Advance(time.Minute)
	r.heard("Expired a=1", "Removed a=2", "timeout a=1")
}

func TestRule21_ExactlyOneOfCancelAndTimeoutWins(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		for _, async := range []bool{false, true} {
			const orders = 2000
			var wins [orders]atomic.Int32
			clk := clocktest.New()
			c := openWith(t, l, intOptions{Clock: clk, Workers: 2, Max: 50, AsyncCallbacks: async, OnTimeout: func(to intTimeout) verdict {
				runtime.Gosched()
				wins[to.Key].Add(1)
				return to.Expire()
			}})
			inParallel(4, func(id int, rnd *rand.Rand) {
				for key := id; key < orders; key += 4 {
					assert.NoError(t, c.Set(key, 0, -1))
					if rnd.IntN(3) == 0 {
						clk.Advance(sec)
					}
					runtime.Gosched()
					if found(c.Cancel(key)) {
						wins[key].Add(1)
					}
				}
			})
			c.Close()
			for key := range wins {
				require.EqualValues(t, 1, wins[key].Load(), key)
			}
		}
	})
}

func TestExpireOneDisplacesOverdueItemsEarliestFirst(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		for _, limit := range []int{0, 10} {
			clock := clocktest.New()
			var final []int
			c := openWith(t, l, cacher.Options[int, int]{Clock: clock, Max: limit, Interval: time.Hour, OnTimeout: func(to cacher.Timeout[int, int]) verdict {
				assert.True(t, to.Final)
				final = append(final, to.Key)
				return to.Keep()
			}})
			for key := range 10 {
				require.NoError(t, c.Set(key, key, time.Duration(10-key)*time.Second))
			}
			assert.False(t, c.ExpireOne())
			clock.Advance(4 * time.Second)
			for range 4 {
				assert.True(t, c.ExpireOne())
			}
			assert.False(t, c.ExpireOne())
			assert.Equal(t, []int{9, 8, 7, 6}, final)
			for key := range 4 {
				require.NoError(t, c.Set(10+key, 0, time.Hour))
			}
			assert.Equal(t, 10, c.Len())
		}
	})
}
