package cacher_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

func TestRule5_BothCallbacksRunAndTheStrongerVerdictWins(t *testing.T) {
	var to timeout
	own := []verdict{to.Expire(), to.Keep(), to.Renew(10 * sec), to.Refresh(2, 10*sec)}
	global := []verdict{{}, to.Keep(), to.Renew(20 * sec), to.Refresh(3, 20*sec)}
	type state struct {
		value int
		due   time.Duration
	}
	gone, kept := state{}, state{1, sec}
	want := [4][4]state{
		{gone, kept, {1, 21 * sec}, {3, 21 * sec}},
		{kept, kept, {1, 21 * sec}, {3, 21 * sec}},
		{{1, 11 * sec}, {1, 11 * sec}, {1, 11 * sec}, {1, 11 * sec}},
		{{2, 11 * sec}, {2, 11 * sec}, {2, 11 * sec}, {2, 11 * sec}},
	}
	for i := range own {
		for j := range global {
			r := newRig(t, options{OnTimeout: func(timeout) verdict { return global[j] }})
			r.set("a", 1, sec, cacher.OnTimeout(func(timeout) verdict { r.note("own"); return own[i] }))
			r.clock.Advance(sec)
			assert.Equal(t, []string{"own", "timeout a=1"}, r.log[:2])
			var got state
			if value, ok := r.Get("a"); ok {
				got = state{value, r.due("a")}
			}
			assert.Equal(t, want[i][j], got, "own %d, global %d", i, j)
		}
	}
}

func TestRule6_RenewAndRefreshCountFromTheVerdict(t *testing.T) {
	for _, v := range []verdict{timeout{}.Renew(cacher.DefaultTTL), timeout{}.Refresh(2, cacher.DefaultTTL)} {
		r := newRig(t, options{Interval: 10 * sec})
		r.set("a", 1, 7*sec, cacher.OnTimeout(func(timeout) verdict {
			r.clock.Advance(2 * sec) // a slow callback
			return v
		}))
		r.clock.Advance(10 * sec)
		assert.Equal(t, 19*sec, r.due("a"))
	}
}

func TestRule6_KeptItemIsLiveAndIsAskedOnEveryTick(t *testing.T) {
	r := newRig(t, options{Max: 1})
	var liveWhenAsked []bool
	r.set("a", 1, sec, cacher.OnTimeout(func(to timeout) verdict {
		liveWhenAsked = append(liveWhenAsked, found(r.Get("a")))
		if len(liveWhenAsked) < 3 {
			return to.Keep()
		}
		return to.Expire()
	}))
	r.clock.Advance(2500 * time.Millisecond)
	r.holds("a")
	require.ErrorIs(t, r.Set("b", 2, sec), cacher.ErrFull, "a kept item does not give up its slot")
	r.clock.Advance(time.Minute)
	r.heard("timeout a=1", "timeout a=1", "timeout a=1", "Expired a=1")
	assert.Equal(t, []bool{false, true, true}, liveWhenAsked)
}

func TestRule6_NoItemIsAskedTwiceInOnePass(t *testing.T) {
	r := newRig(t, options{OnTimeout: func(to timeout) verdict { return to.Renew(-1) }})
	r.set("a", 1, sec)
	r.set("b", 2, sec)
	for range 3 {
		r.clock.Advance(sec)
		r.heard("timeout a=1", "timeout b=2")
	}
}

func TestRenewCanChangeTheCallback(t *testing.T) {
	r := newRig(t, options{})
	second := cacher.OnTimeout(func(to timeout) verdict { r.note("second"); return to.Expire() })
	r.set("a", 1, sec, cacher.OnTimeout(func(to timeout) verdict { return to.Renew(sec, second) }))
	r.clock.Advance(time.Minute)
	r.heard("timeout a=1", "second", "timeout a=1", "Expired a=1")
}

func TestRule7_ServeStaleShowsAnOverdueItemUntilItsVerdict(t *testing.T) {
	for _, stale := range []bool{true, false} {
		clk := clocktest.New()
		c := open(t, options{Clock: clk, ServeStale: stale, Sliding: true, Interval: time.Minute})
		var duringCallback bool
		require.NoError(t, c.Set("plain", 1, sec))
		require.NoError(t, c.Set("hooked", 1, sec, cacher.OnTimeout(func(to timeout) verdict {
			duringCallback = found(c.Get("hooked"))
			return to.Expire()
		})))
		clk.Advance(2 * sec)
		assert.False(t, found(c.Get("plain")))
		assert.Equal(t, stale, found(c.Get("hooked")))
		assert.Equal(t, stale, found(c.Peek("hooked")))
		_, err := c.GetOrLoad(t.Context(), "hooked", sec, func(context.Context, string) (int, error) { return 0, errors.New("loaded") })
		assert.Equal(t, stale, err == nil)
		assert.Zero(t, c.Len())
		assert.False(t, c.Touch("hooked", sec))
		clk.Advance(time.Minute)
		assert.Equal(t, stale, duringCallback)
		assert.False(t, found(c.Get("hooked")))
	}
}

// displacers are the writes that push the key "a" out of a cache of one slot.
var displacers = map[string]func(*rig){
	"Set":       func(r *rig) { r.set("a", 2, forever) },
	"Add":       func(r *rig) { _, _ = r.Add("a", 2, forever) },
	"Remove":    func(r *rig) { r.Remove("a") },
	"Pop":       func(r *rig) { r.Pop("a") },
	"RemoveAll": func(r *rig) { r.RemoveAll() },
	"slot":      func(r *rig) { r.set("b", 2, forever) },
}

func TestRule8_DisplacedOverdueItemGetsOneFinalTimeout(t *testing.T) {
	for name, displace := range displacers {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, options{Max: 1, Interval: time.Minute})
			r.set("a", 1, sec, cacher.OnTimeout(func(to timeout) verdict {
				r.note("own, final %v", to.Final)
				return to.Renew(time.Hour)
			}))
			r.clock.Advance(sec)
			displace(r)
			r.heard("own, final true", "final a=1", "Expired a=1")
			value, _ := r.Get("a")
			assert.NotEqual(t, 1, value)
			r.clock.Advance(2 * time.Hour)
			r.heard()
		})
	}
}

func TestRule9_WriteDuringTheCallbackBeatsTheVerdict(t *testing.T) {
	for name, displace := range displacers {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, options{Max: 1})
			r.set("a", 1, sec, cacher.OnTimeout(func(to timeout) verdict {
				displace(r)
				return to.Refresh(9, time.Hour)
			}))
			r.clock.Advance(sec)
			value, _ := r.Get("a")
			assert.Contains(t, []int{0, 2}, value)
			r.clock.Advance(2 * time.Hour)
			r.heard("Expired a=1", "timeout a=1")
		})
	}
}

func TestRule9_TouchOfAKeptItemBeatsTheVerdict(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, sec, cacher.OnTimeout(func(to timeout) verdict {
		if r.Touch("a", time.Hour) {
			return to.Expire()
		}
		return to.Keep()
	}))
	r.clock.Advance(time.Minute)
	assert.Equal(t, time.Hour+2*sec, r.due("a"))
}

func TestRefreshWithoutRoomExpiresTheItem(t *testing.T) {
	r := newRig(t, options{MaxCost: 5, Cost: valueCost, MaxStrategy: policies.LRU,
		OnTimeout: func(to timeout) verdict { return to.Refresh(6, sec) }})
	r.set("a", 1, sec)
	r.clock.Advance(sec)
	r.heard("timeout a=1", "Expired a=1")
	assert.EqualValues(t, 1, r.Stats().Rejections)
}

func TestVerdictOfOtherTypesIsReportedAndExpires(t *testing.T) {
	var reported error
	r := newRig(t, options{
		OnTimeout: func(timeout) verdict { return cacher.Timeout[int, string]{}.Refresh("x", sec) },
		OnPanic:   func(_ string, err error) { reported = err },
	})
	r.set("a", 1, sec)
	r.clock.Advance(sec)
	r.heard("timeout a=1", "Expired a=1")
	require.ErrorContains(t, reported, "other key or value types")
}
