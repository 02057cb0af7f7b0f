package cacher_test

import (
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

func TestRule11_OverwritesNeedNoSlotAndOverdueItemsGoFirst(t *testing.T) {
	for _, s := range strategies {
		t.Run(s.String(), func(t *testing.T) {
			r := newRig(t, options{Max: 3, MaxStrategy: s, Interval: time.Hour})
			r.set("a", 1, forever)
			r.set("b", 2, sec)
			r.set("c", 3, forever)
			r.set("c", 4, forever)
			r.heard("Replaced c=3")
			r.clock.Advance(sec)
			r.set("d", 5, forever)
			r.heard("final b=2", "Expired b=2")
			r.holds("a", "c", "d")

			for i := range 20 {
				key := strconv.Itoa(i)
				err := r.Set(key, i, forever)
				assert.Equal(t, err == nil, found(r.Get(key)))
				assert.Equal(t, 3, r.Len())
			}
		})
	}
}

func TestRule12_EachStrategyPicksItsVictim(t *testing.T) {
	for s, victim := range map[policies.Strategy]string{
		policies.ClosestTTL: "closest", policies.OldestFirst: "oldest", policies.NewestFirst: "newest", policies.LRU: "unused",
	} {
		r := newRig(t, options{Max: 5, MaxStrategy: s})
		r.set("newest", 0, time.Hour)
		r.set("oldest", 1, time.Hour)
		r.set("read", 1, forever)
		r.set("unused", 1, time.Hour)
		r.set("closest", 1, time.Minute)
		r.set("newest", 1, time.Hour)
		r.Touch("oldest", cacher.DefaultTTL)
		r.Get("read")
		r.Peek("unused")
		r.set("new", 1, sec)
		r.heard("Replaced newest=0", "kickout "+victim+"=1", "KickedOut "+victim+"=1")
	}
}

func TestRule12_NoAddRefusesAndChangesNothing(t *testing.T) {
	r := newRig(t, options{Max: 1})
	r.set("a", 1, forever)
	require.ErrorIs(t, r.Set("b", 2, forever), cacher.ErrFull)
	r.holds("a")
	r.heard()
}

func TestRule12_ClosestTTLTakesItemsWithoutADeadlineLastOldestFirst(t *testing.T) {
	r := newRig(t, options{Max: 3, MaxStrategy: policies.ClosestTTL})
	r.set("a", 1, time.Hour)
	r.set("b", 2, forever)
	r.set("c", 3, time.Hour)
	r.Touch("a", forever)
	r.set("d", 4, forever)
	r.holds("a", "b", "d")
	r.set("e", 5, forever)
	r.holds("b", "d", "e")
}

func TestRule12_S3FIFOKeepsHotItemsThroughAScan(t *testing.T) {
	c := open(t, cacher.Options[int, int]{Max: 100, MaxStrategy: policies.S3FIFO})
	for key := range 50 {
		require.NoError(t, c.Set(key, 0, forever))
		c.Get(key)
		c.Get(key)
	}
	for key := 1000; key < 3000; key++ {
		require.NoError(t, c.Set(key, 0, forever))
	}
	for key := range 50 {
		assert.True(t, found(c.Peek(key)), key)
	}
}

func TestRule12_KickoutCallsTheItemsHookThenTheGlobalOne(t *testing.T) {
	r := newRig(t, options{Max: 1, MaxStrategy: policies.OldestFirst})
	r.set("a", 1, sec, cacher.OnKickout(func(e entry) { r.note("own %s %v", e.Key, e.Deadline.Sub(r.start)) }))
	r.set("b", 2, sec)
	r.heard("own a 1s", "kickout a=1", "KickedOut a=1")
}

func TestRule12_ItemDearerThanTheLimitIsRefusedBeforeAnyKickout(t *testing.T) {
	r := newRig(t, options{MaxCost: 10, Cost: valueCost, MaxStrategy: policies.LRU})
	r.set("a", 4, forever)
	for _, key := range []string{"a", "b"} {
		err := r.Set(key, 11, forever)
		require.ErrorIs(t, err, cacher.ErrFull)
		require.ErrorContains(t, err, "costs 11")
	}
	require.ErrorContains(t, r.Set("a", -1, forever), "Cost returned -1")
	r.heard()
	r.holds("a")
}

func TestGrowingOverwriteKicksOutOthersButNeverItself(t *testing.T) {
	for _, s := range strategies[1:] {
		for _, key := range []string{"a", "c"} {
			r := newRig(t, options{MaxCost: 10, Cost: valueCost, MaxStrategy: s})
			r.set("a", 3, sec)
			r.set("b", 3, 2*sec)
			r.set("c", 3, 3*sec)
			r.set(key, 10, 5*sec)
			r.holds(key)
			assert.EqualValues(t, 2, r.Stats().Kickouts, s)
			assert.EqualValues(t, 10, r.Stats().Cost, s)
		}
	}
}

func TestRefusedWriteCostsNoOverdueItemItsVerdict(t *testing.T) {
	r := newRig(t, options{MaxCost: 10, Cost: valueCost, Interval: time.Hour})
	r.set("live", 8, forever)
	r.set("overdue", 2, -1)
	require.ErrorIs(t, r.Set("new", 3, forever), cacher.ErrFull)
	r.heard()
	r.set("new", 2, forever)
	r.heard("final overdue=2", "Expired overdue=2")
}

func TestRefusedWriteKeepsOverdueItemsInDeadlineOrder(t *testing.T) {
	refused := func(shardOf map[string]int) *rig {
		r := newRigWith(t, cacher.Layout[string]{Shards: 4, ShardOf: shardOf}, options{MaxCost: 10, Cost: valueCost, Interval: time.Hour})
		r.set("live", 8, forever)
		r.set("a", 1, sec)
		r.set("b", 1, 2*sec)
		r.clock.Advance(3 * sec)
		require.ErrorIs(t, r.Set("a", 3, forever), cacher.ErrFull)
		return r
	}
	for _, shardOf := range []map[string]int{
		{"a": 0, "b": 0, "new": 0}, {"a": 0, "b": 0, "new": 1}, {"a": 0, "b": 1, "new": 0}, {"a": 0, "b": 1, "new": 2},
	} {
		r := refused(shardOf)
		r.Sweep()
		r.heard("timeout a=1", "Expired a=1", "timeout b=1", "Expired b=1")
		r = refused(shardOf)
		r.set("new", 1, forever)
		r.heard("final a=1", "Expired a=1")
	}
	// A write takes an overdue item of its own shard before an earlier one elsewhere, as rule 11 allows.
	r := refused(map[string]int{"a": 0, "b": 1, "new": 1})
	r.set("new", 1, forever)
	r.heard("final b=1", "Expired b=1")
}

func TestRule11_AWriteThatRacesTheLoopLeaksNoRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		verdicts := make(chan struct{})
		c := openWith(t, cacher.Layout[string]{Shards: 16, ShardOf: map[string]int{"a": 1, "b": 2, "new": 3}},
			options{MaxCost: 10, Cost: valueCost, Workers: 2, OnTimeout: func(timeout) verdict { <-verdicts; return verdict{} }})
		require.NoError(t, errors.Join(c.Set("a", 5, sec), c.Set("b", 5, 2*sec)))
		<-time.After(1500 * time.Millisecond)
		_, err := c.Compute("new", forever, func(int, bool) (int, cacher.Action) {
			<-time.After(sec) // b falls due meanwhile, after this write's moment
			return 10, cacher.StoreKeepDeadline
		})
		assert.ErrorIs(t, err, cacher.ErrFull)
		assert.EqualValues(t, 10, c.Stats().Cost, "and nothing has changed")
		close(verdicts)
		synctest.Wait()
		assert.NoError(t, c.Set("x", 10, forever))
	})
}

func TestS3FIFOKeepsHotKeysWhenFewItemsFitItsCost(t *testing.T) {
	c := open(t, cacher.Options[int, int]{MaxCost: 10 << 20, Cost: func(int, int) int64 { return 1 << 20 }, MaxStrategy: policies.S3FIFO})
	loads := 0
	for scanned := range 500 {
		for hot := range 5 {
			if !found(c.Get(hot)) {
				loads++
				require.NoError(t, c.Set(hot, 0, forever))
			}
		}
		require.NoError(t, c.Set(100+scanned, 0, forever))
	}
	assert.Equal(t, 5, loads)
}
