package cacher_test

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

func TestWriteOrderHoldsAcrossGoroutines(t *testing.T) {
	for _, clk := range []clock.Clock{clocktest.New(), nil} {
		const keys = 20
		c := open(t, cacher.Options[int, int]{Clock: clk, Max: keys, MaxStrategy: policies.OldestFirst, TTL: time.Hour})
		for range 3 * keys {
			for key := range keys {
				require.NoError(t, c.Set(key, 0, cacher.DefaultTTL))
			}
		}
		turns := make([]chan struct{}, keys+1)
		for i := range turns {
			turns[i] = make(chan struct{})
		}
		close(turns[keys])
		inParallel(keys, func(key int, _ *rand.Rand) { // from the last key to the first
			<-turns[key+1]
			assert.NoError(t, c.Set(key, 1, cacher.DefaultTTL))
			close(turns[key])
		})
		for key := keys - 1; key >= 0; key-- {
			require.True(t, found(c.Peek(key)))
			require.NoError(t, c.Set(keys+key, 0, cacher.DefaultTTL))
			require.False(t, found(c.Peek(key)))
		}
	}
}

func TestLRUOrderHoldsAcrossReaders(t *testing.T) {
	for _, clk := range []clock.Clock{clocktest.New(), nil} {
		const keys = 20
		var kicked []int
		c := open(t, cacher.Options[int, int]{Clock: clk, Max: keys, MaxStrategy: policies.LRU, TTL: time.Hour,
			OnKickout: func(e cacher.Entry[int, int]) { kicked = append(kicked, e.Key) }})
		for key := range keys {
			require.NoError(t, c.Set(key, 0, cacher.DefaultTTL))
		}
		for i := range 60 * keys {
			c.Get(i % keys)
		}
		order := rand.New(rand.NewPCG(1, 2)).Perm(keys)
		turns := make([]chan struct{}, keys+1)
		for i := range turns {
			turns[i] = make(chan struct{})
		}
		close(turns[0])
		inParallel(keys, func(turn int, _ *rand.Rand) {
			<-turns[turn]
			c.Get(order[turn])
			close(turns[turn+1])
		})
		for key := range keys {
			require.NoError(t, c.Set(keys+key, 0, cacher.DefaultTTL))
		}
		assert.Equal(t, order, kicked)
	}
}

func TestEveryValueOfConcurrentOverwritesLeavesOnce(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const writers, each = 4, 2000
		for n, s := range slices.Concat(strategies, strategies) {
			var left [writers * each]atomic.Int32
			clk := clocktest.New()
			opts := cacher.Options[int, *int]{Clock: clk, Max: 8, MaxStrategy: s, TTL: sec,
				OnRemove: func(e cacher.Entry[int, *int], _ cacher.Reason) { left[*e.Value].Add(1) }}
			if n >= len(strategies) {
				opts.MaxCost, opts.Cost = 8, func(int, *int) int64 { return 1 }
			}
			c := openWith(t, l, opts)
			inParallel(writers, func(id int, rnd *rand.Rand) {
				for value := id * each; value < (id+1)*each; value++ {
					own := value
					assert.NoError(t, c.Set(rnd.IntN(8), &own, cacher.DefaultTTL))
					c.Get(rnd.IntN(8))
					switch rnd.IntN(600) {
					case 0:
						c.Remove(rnd.IntN(8))
					case 1:
						clk.Advance(sec / 2)
					case 2:
						c.RemoveAll()
					}
				}
			})
			clk.Advance(time.Minute)
			for value := range left {
				if left[value].Load() != 1 {
					t.Fatalf("%v: value %d left %d times", s, value, left[value].Load())
				}
			}
		}
	})
}

func TestPeekAndSnapshotNeverMixTwoWrites(t *testing.T) {
	clk := clocktest.New()
	c := open(t, cacher.Options[int, int64]{Clock: clk, TTL: time.Hour})
	require.NoError(t, c.Set(0, clk.Now().Add(time.Hour).UnixNano(), cacher.DefaultTTL))
	var done atomic.Bool
	inParallel(2, func(id int, _ *rand.Rand) {
		for i := 0; id == 0 && i < 20_000; i++ {
			clk.Advance(1)
			assert.NoError(t, c.Set(0, clk.Now().Add(time.Hour).UnixNano(), cacher.DefaultTTL))
		}
		done.CompareAndSwap(false, id == 0)
		for i := 0; !done.Load(); i++ {
			runtime.Gosched()
			e, _ := c.Peek(0)
			if i%2 == 0 {
				e = slices.Collect(c.Snapshot().All())[0]
			}
			assert.Equal(t, e.Value, e.Deadline.UnixNano())
		}
	})
}

func TestTiesKeepTheirOrderThroughOverwrites(t *testing.T) {
	r := newRig(t, options{})
	r.set("b", 0, sec)
	for range 40 {
		r.set("a", 0, sec)
	}
	r.clock.Advance(time.Microsecond)
	r.set("b", 1, sec)
	r.set("a", 1, sec)
	r.log = nil
	r.clock.Advance(time.Minute)
	r.heard("timeout b=1", "Expired b=1", "timeout a=1", "Expired a=1")
}

// interruptingClock runs a function in the middle of the next call that asks for the time.
type interruptingClock struct {
	*clocktest.Clock
	next func()
}

func (c *interruptingClock) Now() time.Time {
	if fn := c.next; fn != nil {
		c.next = nil
		fn()
	}
	return c.Clock.Now()
}

func TestReadOvertakenByRemoveAllLeavesTheNewOrderAlone(t *testing.T) {
	clk := &interruptingClock{Clock: clocktest.New()}
	var kicked []int
	c := open(t, cacher.Options[int, int]{Clock: clk, Max: 2, MaxStrategy: policies.LRU, TTL: time.Hour,
		OnKickout: func(e cacher.Entry[int, int]) { kicked = append(kicked, e.Key) }})
	fill := func(first int) {
		require.NoError(t, c.Set(first, 0, cacher.DefaultTTL))
		require.NoError(t, c.Set(first+1, 0, cacher.DefaultTTL))
	}
	fill(0)
	clk.next = func() {
		c.RemoveAll()
		fill(2)
		for range 40 {
			c.Get(3)
		}
	}
	require.True(t, found(c.Get(0)))
	fill(4)
	assert.Equal(t, []int{2, 3}, kicked)
}
