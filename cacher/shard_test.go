package cacher_test

import (
	"math/bits"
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

type (
	intOptions = cacher.Options[int, int]
	intTimeout = cacher.Timeout[int, int]
	intEntry   = cacher.Entry[int, int]
)

func intCost(_, value int) int64 { return int64(value) }

func TestOnlyExactOrdersAndSmallS3FIFOCachesHaveOneShard(t *testing.T) {
	for _, c := range []struct {
		opts intOptions
		want int
	}{
		{intOptions{MaxStrategy: policies.LRU}, 16},
		{intOptions{Max: 1}, 16},
		{intOptions{Max: 1 << 20, MaxStrategy: policies.LRU}, 1},
		{intOptions{Max: 100, MaxStrategy: policies.S3FIFO}, 1},
		{intOptions{Max: 20_000, MaxStrategy: policies.S3FIFO}, 16},
		{intOptions{Max: 20_000, MaxCost: 100, Cost: intCost, MaxStrategy: policies.S3FIFO}, 1},
	} {
		assert.Equal(t, c.want, open(t, c.opts).Shards(), "%+v", c.opts)
	}
}

func TestAShardSharesNoCacheLine(t *testing.T) {
	if bits.UintSize < 64 {
		t.Skip("it is laid out for 64 bits")
	}
	assert.Zero(t, cacher.ShardSize%64)
}

func TestRule10_DeadlineOrderHoldsAcrossShards(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		clk, rnd := clocktest.New(), rand.New(rand.NewPCG(1, 1))
		var got []int
		c := openWith(t, l, intOptions{Clock: clk, Sliding: true, Interval: time.Minute,
			OnTimeout: func(to intTimeout) verdict { got = append(got, to.Key); return to.Expire() }})
		ttls, want := map[int]time.Duration{}, []int(nil)
		for range 3000 {
			key := rnd.IntN(500)
			switch {
			case ttls[key] == 0 || rnd.IntN(3) == 0:
				ttls[key] = time.Duration(1+rnd.IntN(3)) * sec
				require.NoError(t, c.Set(key, 0, ttls[key]))
			case key%2 == 0:
				require.True(t, c.Touch(key, cacher.DefaultTTL))
			default:
				require.True(t, found(c.Get(key)))
			}
			want = append(slices.DeleteFunc(want, func(k int) bool { return k == key }), key)
		}
		slices.SortStableFunc(want, func(a, b int) int { return int((ttls[a] - ttls[b]) / sec) })
		clk.Advance(time.Minute)
		assert.Equal(t, want, got)
	})
}

func TestRule11_RacingWritersFillExactlyTheLimit(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const limit = 1000
		for _, opts := range []intOptions{{Max: limit}, {MaxCost: 3 * limit, Cost: intCost}} {
			opts.Clock = clocktest.New()
			c := openWith(t, l, opts)
			for key := range limit / 2 {
				require.NoError(t, c.Set(-1-key, 3, -1))
			}
			var stored atomic.Int64
			inParallel(8, func(id int, _ *rand.Rand) {
				for key := id; c.Set(key, 3, forever) == nil; key += 8 {
					stored.Add(1)
				}
				assert.Equal(t, limit, c.Len(), "refused before it was full of live items")
			})
			assert.EqualValues(t, limit, stored.Load())
		}
	})
}

// The live items always fit, so any refusal or kickout means that a write overlooked
// an overdue item, or the room that one had just left.
func TestRule11_NoLiveItemGoesWhileAnyShardHasAnOverdueOne(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const limit = 40
		for i, s := range []policies.Strategy{policies.NoAdd, policies.S3FIFO, policies.NoAdd, policies.S3FIFO} {
			opts := intOptions{Clock: clocktest.New(), Max: limit, MaxStrategy: s}
			if i >= 2 {
				opts.Max, opts.MaxCost, opts.Cost = 0, 2*limit, intCost
			}
			c := openWith(t, l, opts)
			for key := range limit - 4 {
				require.NoError(t, c.Set(-1-key, 2, time.Hour))
			}
			inParallel(4, func(id int, rnd *rand.Rand) {
				for key := id; key < 8000; key += 4 {
					assert.NoError(t, c.Set(key, 1+rnd.IntN(2), -1))
					if rnd.IntN(20) == 0 {
						c.Sweep()
					}
				}
			})
			assert.Zero(t, c.Stats().Kickouts)
			assert.Equal(t, limit-4, c.Len())
		}
	})
}

func TestCostLimitIsNeverPassedUnderContention(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		clk := clocktest.New()
		c := openWith(t, l, intOptions{Clock: clk, MaxCost: 100, Cost: intCost, MaxStrategy: policies.S3FIFO, Interval: time.Millisecond})
		inParallel(4, func(_ int, rnd *rand.Rand) {
			for i := range 2000 {
				assert.NoError(t, c.Set(rnd.IntN(60), rnd.IntN(1+rnd.IntN(100)), time.Duration(rnd.IntN(9)-1)*time.Millisecond))
				if i%10 == 0 {
					assert.LessOrEqual(t, c.Stats().Cost, int64(100))
					clk.Advance(time.Millisecond)
				}
			}
		})
		c.RemoveFunc(func(int, int) bool { return true })
		require.NoError(t, c.Set(0, 100, forever), "all the room came back")
	})
}

func TestS3FIFOShardsKeepTheirShareOfItems(t *testing.T) {
	c := openWith(t, cacher.Layout[int]{Shards: 4}, intOptions{Max: 400, MaxStrategy: policies.S3FIFO})
	for key := 0; c.Len() < 400; key-- {
		if c.ShardOf(key) == 0 {
			require.NoError(t, c.Set(key, 0, forever))
		}
	}
	for key := range 2000 {
		require.NoError(t, c.Set(key, 0, forever))
	}
	var held [4]int
	for key := range c.All() {
		held[c.ShardOf(key)]++
	}
	assert.GreaterOrEqual(t, slices.Min(held[:]), 50)
}

// A writer adds the next key before it removes the last, so at any one moment the
// cache holds one key, or two in a row.
func TestSnapshotAndLenSeeOneMomentOfAllShards(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		c := openWith(t, l, intOptions{})
		require.NoError(t, c.Set(0, 0, forever))
		var done atomic.Bool
		inParallel(2, func(id int, _ *rand.Rand) {
			for key := 1; id == 0 && !done.Load(); key++ {
				assert.NoError(t, c.Set(key, 0, forever))
				c.Remove(key - 1)
			}
			for i := 0; id == 1 && i < 1000 && !t.Failed(); i++ {
				held := slices.Collect(c.Snapshot().All())
				assert.True(t, len(held) == 1 || len(held) == 2 && held[1].Key == held[0].Key+1, held)
				assert.Contains(t, []int{1, 2}, c.Len())
			}
			done.Store(true)
		})
	})
}

// A writer adds keys in order, so each RemoveAll must take an unbroken range.
func TestRemoveAllTakesOneMomentOfAllShards(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const keys = 20_000
		next := 0
		c := openWith(t, l, intOptions{OnRemove: func(e intEntry, _ cacher.Reason) {
			assert.Equal(t, next, e.Key)
			next = e.Key + 1
		}})
		inParallel(2, func(id int, _ *rand.Rand) {
			for key := 0; id == 0 && key < keys; key++ {
				assert.NoError(t, c.Set(key, 0, forever))
			}
			for id == 1 && next < keys {
				c.RemoveAll()
				runtime.Gosched()
			}
		})
	})
}

func TestTouchThatSucceedsIsNeverFollowedByTheOldTimeout(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const keys, ttl = 8, 4 * time.Millisecond
		clk := clocktest.New()
		var promised, timedOutAt [keys]atomic.Int64
		c := openWith(t, l, intOptions{Clock: clk, Interval: time.Millisecond, OnTimeout: func(to intTimeout) verdict {
			timedOutAt[to.Key].Store(to.Deadline.UnixNano())
			return to.Expire()
		}})
		for range 100 {
			for key := range keys {
				require.NoError(t, c.Set(key, 0, ttl))
				promised[key].Store(0)
			}
			inParallel(3, func(id int, _ *rand.Rand) {
				for i := range 100 {
					if key, until := i%(keys/2)*2+id%2, clk.Now().Add(ttl); id == 2 {
						clk.Advance(ttl / 3)
					} else if c.Touch(key, cacher.DefaultTTL) {
						promised[key].Store(until.UnixNano())
					}
				}
			})
			clk.Advance(2 * ttl)
			for key := range keys {
				require.GreaterOrEqual(t, timedOutAt[key].Load(), promised[key].Load())
			}
		}
	})
}

func TestReadsAndHeartbeatsOfLiveItemsTakeNoLock(t *testing.T) {
	for _, clk := range []clock.Clock{clocktest.New(), nil} {
		for _, s := range []policies.Strategy{policies.NoAdd, policies.OldestFirst, policies.NewestFirst, policies.S3FIFO} {
			c := open(t, intOptions{Clock: clk, Max: 10, MaxStrategy: s, Sliding: true})
			require.NoError(t, c.Set(1, 1, time.Hour))
			c.WhileLocked(func() {
				assert.True(t, found(c.Get(1)) && found(c.Peek(1)) && c.Touch(1, cacher.DefaultTTL) && c.Touch(1, time.Hour))
				assert.False(t, found(c.Get(2)) || c.Touch(2, time.Hour))
			})
		}
	}
}

func TestMovedDeadlinesAreFiledAgainBeforeTheOldOnesComeUp(t *testing.T) {
	for _, s := range []policies.Strategy{policies.NoAdd, policies.OldestFirst} {
		const items = 20_000
		clk := clocktest.New()
		c := open(t, intOptions{Clock: clk, Max: items, MaxStrategy: s, Sliding: true, Interval: 24 * time.Hour})
		for key := range items {
			require.NoError(t, c.Set(key, 0, time.Hour))
		}
		clk.Advance(time.Minute)
		for key := 1; key < items; key++ { // the first stays, and must not hide the others
			c.Get(key)
		}
		clk.Advance(59*time.Minute - time.Millisecond)
		assert.Greater(t, c.Unprepared(), time.Minute)
		assert.True(t, found(c.Get(0)), "nearly due, and still slides")
		clk.Advance(sec)
		assert.Equal(t, items, c.Len())
	}
}

func TestHookAddedByTouchKeepsTheValueItsAgeAndItsCost(t *testing.T) {
	r := newRig(t, options{MaxCost: 5, Cost: valueCost, MaxStrategy: policies.OldestFirst})
	r.set("a", 2, sec)
	r.set("b", 3, sec)
	r.set("c", 0, sec)
	hook := cacher.OnKickout(func(e entry) { r.note("own %s", e.Key) })
	require.True(t, r.Touch("a", sec, hook))
	assert.Equal(t, 1, r.RemoveFunc(func(key string, _ int) bool { return key == "c" && r.Touch("c", sec, hook) }))
	r.set("d", 2, sec)
	r.heard("Removed c=0", "own a", "kickout a=2", "KickedOut a=2")
}

func TestRule12_AWriteTakesRoomThatCameFreeWhileItLookedForAVictim(t *testing.T) {
	const written, removed = 0, 3
	c := openWith(t, cacher.Layout[int]{Shards: 4, ShardOf: map[int]int{written: 0, removed: 3}},
		intOptions{Clock: clocktest.New(), Max: 1, MaxStrategy: policies.S3FIFO})
	require.NoError(t, c.Set(removed, 0, forever))

	c.ShardLock(2).Lock() // which stops the search before it reaches the only item
	result := make(chan error)
	go func() { result <- c.Set(written, 0, forever) }()
	for passed := c.ShardLock(1); passed.TryLock(); runtime.Gosched() {
		passed.Unlock()
	}
	c.Remove(removed)
	c.ShardLock(2).Unlock()

	require.NoError(t, <-result)
	assert.True(t, found(c.Get(written)))
	assert.Zero(t, c.Stats().Kickouts)
}
