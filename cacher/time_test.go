package cacher_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

func TestRule1_EveryMethodAgreesOnTheDeadlineToTheNanosecond(t *testing.T) {
	sees := map[string]func(*rig) bool{
		"Get":    func(r *rig) bool { return found(r.Get("a")) },
		"Peek":   func(r *rig) bool { return found(r.Peek("a")) },
		"Pop":    func(r *rig) bool { return found(r.Pop("a")) },
		"Remove": func(r *rig) bool { return found(r.Remove("a")) },
		"Touch":  func(r *rig) bool { return r.Touch("a", sec) },
		"Len":    func(r *rig) bool { return r.Len() == 1 },
		"All": func(r *rig) bool {
			for range r.All() {
				return true
			}
			return false
		},
	}
	for name, see := range sees {
		for _, elapsed := range []time.Duration{sec - 1, sec} {
			r := newRig(t, options{Interval: time.Hour})
			r.set("a", 1, sec)
			r.clock.Advance(elapsed)
			assert.Equal(t, elapsed < sec, see(r), "%s after %v", name, elapsed)
		}
	}
}

func TestRule3_NegativeTTLIsAlreadyOverdue(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, -1)
	r.set("b", 2, -forever-1)
	r.set("c", 3, forever)
	require.True(t, r.Touch("c", -sec))
	r.holds()
	r.clock.Advance(sec)
	r.heard("timeout a=1", "Expired a=1", "timeout b=2", "Expired b=2", "timeout c=3", "Expired c=3")
}

func TestRule3_HugeTTLSaturates(t *testing.T) {
	const century = 100 * 365 * 24 * time.Hour
	r := newRig(t, options{})
	r.clock.Advance(time.Hour)
	r.set("a", 1, forever-1)
	r.set("b", 2, 2*century)
	assert.Equal(t, 2*century+time.Hour, r.due("b"))
	r.clock.Advance(century)
	r.holds("a", "b")
	r.clock.Advance(2 * century)
	r.holds("a")
}

func TestRule3_RealDeadlinesAreMonotonic(t *testing.T) {
	c := open(t, options{})
	require.NoError(t, c.Set("a", 1, time.Hour))
	e, _ := c.Peek("a")
	assert.Contains(t, e.Deadline.String(), " m=+", "the deadline carries a monotonic reading")
}

func TestRule4_TouchRestartsTheTTLAndCreatesNothing(t *testing.T) {
	r := newRig(t, options{TTL: time.Hour})
	assert.False(t, r.Touch("a", sec))
	r.holds()

	r.set("a", 1, 10*sec)
	r.clock.Advance(4 * sec)
	require.True(t, r.Touch("a", cacher.DefaultTTL))
	assert.Equal(t, 14*sec, r.due("a"), "the item's own TTL, not the cache's")
	require.True(t, r.Touch("a", 2*sec))
	r.clock.Advance(sec)
	require.True(t, r.Touch("a", cacher.DefaultTTL))
	assert.Equal(t, 7*sec, r.due("a"), "the TTL given last")
	require.True(t, r.Touch("a", forever))
	assert.Equal(t, forever, r.due("a"))

	r.set("a", 2, cacher.DefaultTTL)
	assert.Equal(t, time.Hour+5*sec, r.due("a"))
}

func TestRule4_TouchReplacesOnlyTheHooksItIsGivenAndSetReplacesAll(t *testing.T) {
	r := newRig(t, options{})
	named := func(name string) cacher.Hook[string, int] {
		return cacher.OnTimeout(func(to timeout) verdict { r.note("%s", name); return to.Expire() })
	}
	for _, key := range []string{"a", "b", "c", "d"} {
		r.set(key, 1, sec, named("first"))
	}
	r.Touch("a", sec, cacher.OnKickout(func(entry) {}), cacher.Hook[string, int]{})
	r.Touch("b", sec, named("second"))
	r.Touch("c", sec, cacher.OnTimeout[string, int](nil))
	r.set("d", 2, sec)
	r.clock.Advance(sec)
	r.heard("Replaced d=1",
		"first", "timeout a=1", "Expired a=1",
		"second", "timeout b=1", "Expired b=1",
		"timeout c=1", "Expired c=1",
		"timeout d=2", "Expired d=2")
}

func TestRule4_SlidingGetRestartsTheTTLAndPeekDoesNot(t *testing.T) {
	r := newRig(t, options{Sliding: true})
	r.set("a", 1, 3*sec)
	for range 5 {
		r.clock.Advance(2 * sec)
		require.True(t, found(r.Get("a")))
	}
	r.clock.Advance(2 * sec)
	assert.Equal(t, 13*sec, r.due("a"))
	r.heard()
	r.clock.Advance(sec)
	r.heard("timeout a=1", "Expired a=1")
}

func TestRunsOnTheRealClockInASynctestBubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		at := make(chan time.Duration, 1)
		c := open(t, options{OnTimeout: func(to timeout) verdict { at <- time.Since(start); return to.Expire() }})
		require.NoError(t, c.Set("a", 1, 1500*time.Millisecond))
		assert.Equal(t, 2*sec, <-at)
	})
}

func TestTTLFuncStandsForDefaultTTLInWritesLoadsAndRefresh(t *testing.T) {
	r := newRig(t, options{TTL: time.Hour, TTLFunc: modelTTL})
	r.set("write", 3, cacher.DefaultTTL, cacher.OnTimeout(func(to timeout) verdict { return to.Refresh(8, cacher.DefaultTTL) }))
	r.set("own", 3, time.Minute)
	r.set("zero", 1, cacher.DefaultTTL)
	_, err := r.GetOrLoad(t.Context(), "load", cacher.DefaultTTL, func(context.Context, string) (int, error) { return 5, nil })
	require.NoError(t, err)
	r.holds("load", "own", "write")
	assert.Equal(t, []time.Duration{2 * sec, time.Minute, 4 * sec}, []time.Duration{r.due("write"), r.due("own"), r.due("load")})
	r.clock.Advance(2 * sec)
	assert.Equal(t, 9*sec, r.due("write"))
}

func TestSetUntilKeepsItsDeadlineAndIsOverdueFromThenOn(t *testing.T) {
	var deadlines []time.Duration
	var r *rig
	r = newRig(t, options{OnTimeout: func(to timeout) verdict { deadlines = append(deadlines, to.Deadline.Sub(r.start)); return to.Expire() }})
	for key, at := range map[string]time.Duration{"now": 0, "past": -time.Hour, "next": 1} {
		require.NoError(t, r.SetUntil(key, 1, r.start.Add(at)))
	}
	require.NoError(t, r.SetUntil("far", 1, r.start.AddDate(1000, 0, 0)))
	require.NoError(t, r.SetUntil("zero", 1, time.Time{}))
	r.holds("far", "next")
	r.clock.Advance(sec)
	assert.Equal(t, []time.Duration{-time.Hour, 0, 1}, deadlines[1:])
	assert.Equal(t, forever, r.due("far"))
}

func TestRule6_PastDeadlineSetByACallbackWaitsForTheNextPass(t *testing.T) {
	var r *rig
	r = newRig(t, options{OnTimeout: func(to timeout) verdict {
		assert.NoError(t, r.SetUntil(to.Key, to.Value+1, r.start))
		return to.Expire()
	}})
	r.set("a", 1, sec/2)
	r.clock.Advance(2 * sec)
	r.heard("timeout a=1", "Expired a=1", "timeout a=2", "Expired a=2")
}

// steppedClock is real time whose wall clock can be stepped, as NTP or a suspend does.
type steppedClock struct {
	clock.Clock
	step time.Duration
}

func (c *steppedClock) Now() time.Time {
	now := time.Now().Add(c.step)
	// No function of package time moves the two readings apart.
	(*struct {
		wall      uint64
		monotonic time.Duration
	})(unsafe.Pointer(&now)).monotonic -= c.step
	return now
}

func TestRule3_DeadlinesFollowAStepOfTheWallClock(t *testing.T) {
	for _, step := range []time.Duration{8 * time.Hour, -8 * time.Hour} {
		clk := &steppedClock{Clock: clock.New()}
		var heard []time.Time
		c := open(t, options{Clock: clk, Interval: time.Hour,
			OnTimeout: func(to timeout) verdict { heard = append(heard, to.Deadline); return to.Expire() },
			OnRemove:  func(e entry, _ cacher.Reason) { heard = append(heard, e.Deadline) }})
		require.NoError(t, c.Set("before", 1, time.Hour))
		clk.step = step
		wall := clk.Now().Round(0)
		require.Less(t, time.Since(clk.Now()).Abs(), time.Minute, "the monotonic reading did not move")

		require.NoError(t, c.Set("after", 1, time.Hour))
		require.NoError(t, c.SetUntil("until", 1, wall.Add(time.Hour)))
		for _, key := range []string{"before", "after", "until"} {
			e, _ := c.Peek(key)
			again, _ := c.Peek(key)
			assert.WithinDuration(t, wall.Add(time.Hour), e.Deadline, time.Minute, key)
			assert.Equal(t, e, again)
		}
		require.NoError(t, c.Set("due", 1, -1))
		c.Sweep()
		assert.WithinDuration(t, wall, heard[0], time.Minute)
		assert.WithinDuration(t, wall, heard[1], time.Minute)
	}
}
