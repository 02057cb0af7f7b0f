package cacher_test

import (
	"context"
	"maps"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestRule16_AfterCloseWritesFailReadsMissAndNothingFires(t *testing.T) {
	r := newRig(t, options{})
	r.set("a", 1, sec)
	snapshot := r.Snapshot()
	r.Close()
	r.Close()

	require.ErrorIs(t, r.Set("a", 1, sec), cacher.ErrClosed)
	require.ErrorIs(t, r.Restore(snapshot), cacher.ErrClosed)
	_, err := r.Add("b", 1, sec)
	require.ErrorIs(t, err, cacher.ErrClosed)
	_, err = r.Update("a", sec, func(int, bool) (int, cacher.Action) { return 1, cacher.Store })
	require.ErrorIs(t, err, cacher.ErrClosed)
	_, err = r.GetOrLoad(t.Context(), "a", sec, func(context.Context, string) (int, error) { return 1, nil })
	require.ErrorIs(t, err, cacher.ErrClosed)
	assert.False(t, found(r.Get("a")) || found(r.Pop("a")) || r.Touch("a", sec))
	r.holds()
	r.RemoveAll()
	r.Sweep()
	r.clock.Advance(time.Hour)
	r.heard()
}

func TestRule16_CloseLeavesNoTimer(t *testing.T) {
	clk := &countingClock{Clock: clocktest.New()}
	c := open(t, options{Clock: clk})
	require.NoError(t, c.Set("a", 1, sec))
	c.Close()
	clk.Advance(time.Hour)
	assert.Zero(t, clk.wakeUps)
}

func TestRule16_CloseWaitsForRunningCallbacksAndStartsNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		started, release, closed := make(chan string, 2), make(chan struct{}), make(chan struct{}, 1)
		c := open(t, options{OnTimeout: func(to timeout) verdict { started <- to.Key; <-release; return to.Renew(sec) }})
		require.NoError(t, c.Set("a", 1, sec))
		require.NoError(t, c.Set("b", 1, sec))
		<-started
		go func() { c.Close(); closed <- struct{}{} }()
		synctest.Wait()
		assert.Empty(t, closed)
		close(release)
		<-closed
		assert.Empty(t, started)
		assert.Zero(t, c.Len())
	})
}

func TestRule17_ZeroValuesAreValues(t *testing.T) {
	c := open(t, cacher.Options[string, *int]{})
	require.NoError(t, c.Set("", nil, 0))
	assert.True(t, found(c.Get("")))
	assert.Equal(t, map[string]*int{"": nil}, maps.Collect(c.All()))
	assert.True(t, found(c.Pop("")))
	assert.Zero(t, c.Len())
}

func TestRule17_AllYieldsEachItemThatStaysPutOnceWhateverTheBodyDoes(t *testing.T) {
	const staying = 1000
	c := open(t, cacher.Options[int, int]{})
	for key := range 5 * staying {
		require.NoError(t, c.Set(key, 0, forever))
	}
	seen := map[int]int{}
	for key := range c.All() {
		if key >= staying {
			continue
		}
		seen[key]++
		require.NoError(t, c.Set(key, 1, forever))
		switch len(seen) {
		case 100: // the table grows
			for more := range 20 * staying {
				require.NoError(t, c.Set(5*staying+more, 0, forever))
			}
		case 500: // and shrinks
			c.RemoveFunc(func(key, _ int) bool { return key >= staying })
		}
	}
	require.Len(t, seen, staying)
	for key, times := range seen {
		assert.Equal(t, 1, times, key)
	}

	yielded := 0
	for range c.All() {
		yielded++
		c.RemoveAll()
	}
	assert.Equal(t, 1, yielded, "removed items are not yielded")
}

func TestRule17_NewRefusesMeaninglessOptionsByName(t *testing.T) {
	for want, opts := range map[string]options{
		"Options.Max is -1":       {Max: -1},
		"Options.TTL is -1s":      {TTL: -sec},
		"Options.Interval is -1s": {Interval: -sec},
		"Options.Interval is For": {Interval: forever},
		"Options.MaxAge is -1s":   {MaxAge: -sec},
		"Options.Workers":         {Workers: -1},
		"Options.MaxStrategy":     {Max: 1, MaxStrategy: 99},
		"Options.MaxCost is -1":   {MaxCost: -1, Cost: valueCost},
		"needs Options.Cost":      {MaxCost: 1},
		"needs Options.MaxCost":   {Cost: valueCost},
	} {
		c, err := cacher.New(opts)
		require.ErrorContains(t, err, want)
		assert.Nil(t, c)
	}
}

func TestNaNKeyIsRefused(t *testing.T) {
	c := open(t, cacher.Options[float64, int]{})
	require.ErrorContains(t, c.Set(math.NaN(), 1, sec), "NaN")
	_, err := c.GetOrLoad(t.Context(), math.NaN(), sec, func(context.Context, float64) (int, error) { return 1, nil })
	require.ErrorContains(t, err, "NaN")
	assert.Zero(t, c.Len())
}

func TestGetAllocatesNothing(t *testing.T) {
	for _, s := range strategies {
		c := open(t, options{Max: 10, MaxStrategy: s, Sliding: true})
		require.NoError(t, c.Set("a", 1, time.Hour))
		assert.Zero(t, testing.AllocsPerRun(100, func() { c.Get("a"); c.Get("b") }), s)
	}
}

func TestAnOverwriteAllocatesOnlyItsItem(t *testing.T) {
	for _, s := range strategies {
		c := open(t, options{Max: 10, MaxStrategy: s})
		assert.InDelta(t, 1, testing.AllocsPerRun(100, func() { _ = c.Set("a", 1, forever) }), 0, s)
	}
}

func TestKeysOfEveryLengthKeepTheirValueHooksAndCost(t *testing.T) {
	type name string
	for _, opts := range []cacher.Options[name, int]{{}, {MaxCost: 1 << 20, Cost: func(_ name, n int) int64 { return int64(n) }}} {
		clk, want, timedOut := clocktest.New(), map[name]int{}, map[name]int{}
		hook := cacher.OnTimeout(func(to cacher.Timeout[name, int]) verdict { timedOut[to.Key] = to.Value; return to.Expire() })
		opts.Clock = clk
		c := open(t, opts)
		for n := range 300 {
			key := name(strings.Repeat("\x00", n))
			want[key] = n
			require.NoError(t, c.Set(key, n, sec))
			require.True(t, c.Touch(key, sec, hook)) // which moves the item
		}
		assert.Equal(t, want, maps.Collect(c.All()))
		assert.Equal(t, min(opts.MaxCost, 299*300/2), c.Stats().Cost)
		clk.Advance(sec)
		assert.Equal(t, want, timedOut)
	}
}

func TestAKeyThatIsHandedOutKeepsNoValueAlive(t *testing.T) {
	type value = [64]byte
	var keys []string
	clk := clocktest.New()
	c := open(t, cacher.Options[string, *value]{
		Clock:     clk,
		OnTimeout: func(to cacher.Timeout[string, *value]) verdict { keys = append(keys, to.Key); return to.Expire() },
		OnRemove:  func(e cacher.Entry[string, *value], _ cacher.Reason) { keys = append(keys, e.Key) },
	})
	v := new(value)
	alive := weak.Make(v)
	require.NoError(t, c.Set("k", v, sec))
	e, _ := c.Peek("k")
	keys = slices.AppendSeq(append(keys, e.Key), maps.Keys(maps.Collect(c.All())))
	c.RemoveFunc(func(key string, _ *value) bool { keys = append(keys, key); return false })
	for e := range c.Snapshot().All() {
		keys = append(keys, e.Key)
	}
	for cursor := range uint64(256) {
		if entries, _ := c.Scan(cursor); len(entries) > 0 {
			keys = append(keys, entries[0].Key)
		}
	}
	clk.Advance(sec)
	runtime.GC()
	assert.Nil(t, alive.Value())
	assert.Equal(t, slices.Repeat([]string{"k"}, 7), keys)
}

func TestFirstItemOfAllIsFairlyRandom(t *testing.T) {
	c := open(t, cacher.Options[int, int]{})
	for key := range 3 {
		require.NoError(t, c.Set(key, 0, forever))
	}
	first := map[int]bool{}
	for range 1000 {
		for key := range c.All() {
			first[key] = true
			break
		}
	}
	assert.Len(t, first, 3)
}
