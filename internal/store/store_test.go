package store_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/policies"
)

var victims = map[policies.Strategy]string{
	policies.NoAdd: "", policies.ClosestTTL: "kickout c=1@1m0s", policies.OldestFirst: "kickout a=1",
	policies.NewestFirst: "kickout d=2", policies.LRU: "kickout b=1",
}

func TestOverdueItemsGoFirstThenTheStrategysVictim(t *testing.T) {
	for strategy, victim := range victims {
		conform(t, store.Config{Slots: 4, Strategy: strategy, Interval: time.Hour}, func(t *testing.T, r *rig) {
			r.must(put("a", "1", forever), put("b", "1", forever), put("c", "1", time.Minute), put("late", "1", sec))
			r.clock.Advance(sec)
			r.must(put("d", "1", forever), put("d", "2", forever), store.Op{Key: "a"})
			assert.Equal(t, "timeout late=1@1s", r.events())
			assert.Equal(t, victim == "", r.do(put("e", "1", forever)).Err != nil)
			assert.Equal(t, victim, r.events())
			assert.Equal(t, 4, r.info().Items)
		})
	}
}

func TestByteLimit(t *testing.T) {
	conform(t, store.Config{MaxBytes: 1000, Strategy: policies.LRU}, func(t *testing.T, r *rig) {
		r.must(put("a", "1", forever), put("b", "1", forever), put("c", "1", forever))
		require.ErrorIs(t, r.do(put("d", strings.Repeat("x", 1000), forever)).Err, store.ErrTooLarge)
		assert.Empty(t, r.events())
		r.must(put("a", strings.Repeat("x", 300), forever))
		assert.Equal(t, "kickout b=1", r.events())
	})
}

func TestNoTimeoutIsLostToAWriteOrAFlush(t *testing.T) {
	conform(t, store.Config{Interval: time.Hour}, func(t *testing.T, r *rig) {
		r.must(put("a", "1", sec), put("b", "1", sec), put("live", "1", forever))
		for i := range 450 { // more than one script's share
			r.must(put(strconv.Itoa(i), "", sec))
		}
		assert.Len(t, strings.Fields(r.items()), 453)
		r.clock.Advance(sec)
		r.must(put("a", "2", forever), store.Op{Kind: store.Delete, Key: "b"})
		assert.Equal(t, "timeout a=1@1s, timeout b=1@1s", r.events())
		require.NoError(t, r.Flush(t.Context()))
		assert.Equal(t, 450, strings.Count(r.events(), "timeout"))
		assert.Equal(t, store.Info{Timeouts: 452}, r.info())
	})
}

func TestRandomReachesEveryKey(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		r.must(put("a", "", forever), put("b", "", time.Hour), put("late", "", -1))
		seen := map[string]bool{}
		for range 500 {
			key, err := r.Random(t.Context())
			require.NoError(t, err)
			seen[key] = true
		}
		assert.Equal(t, map[string]bool{"a": true, "b": true}, seen)
	})
}

func TestEventsResumeAndTellOfAGap(t *testing.T) {
	for _, limits := range []events.Limits{{Count: 2, Bytes: 1 << 20}, {Count: 100, Bytes: 2*events.Overhead + 190}} {
		conform(t, store.Config{Events: limits}, func(t *testing.T, r *rig) {
			r.must(put("a", "", sec), put("b", "", 2*sec), put("c", "", 3*sec), put("d", "", 4*sec))
			r.clock.Advance(sec)
			assert.Equal(t, "timeout a=@1s", r.events())
			afterA := string(r.reader.AppendID(nil))
			resume := func(id string) string {
				var err error
				r.reader, err = r.Subscribe(t.Context(), id)
				require.NoError(t, err)
				return r.events()
			}
			r.clock.Advance(2 * sec)
			assert.Equal(t, "timeout b=@2s, timeout c=@3s", resume(afterA))
			r.clock.Advance(sec)
			for _, id := range []string{afterA, "1-3", "99999999999999-99", "rubbish"} {
				assert.Equal(t, "gap, timeout c=@3s, timeout d=@4s", resume(id), id)
			}
		})
	}
}

func TestRandomOperationsGiveTheSameResultsInBothStores(t *testing.T) {
	testproc.Slow(t)
	redis := testproc.StartRedis(t)
	for strategy := range victims {
		config := store.Config{Name: strategy.String(), Slots: 4, MaxBytes: 1500, Strategy: strategy, MaxPending: 3}
		rigs, rnd := []*rig{open(t, config, nil), open(t, config, redis)}, rand.New(rand.NewPCG(1, uint64(strategy)))
		for step := range 600 {
			ttl := []time.Duration{sec, 3 * sec, 20 * sec, forever, -1}[rnd.IntN(5)]
			op := put(string(rune('a'+rnd.IntN(7))), []string{"1", "-5", strings.Repeat("x", 200)}[rnd.IntN(3)], ttl)
			op.Kind = []store.Kind{store.Get, store.Put, store.Put, store.Put, store.Delete, store.Touch, store.Incr}[rnd.IntN(7)]
			op.KeepDeadline, op.Delta = rnd.IntN(3) == 0, 2
			op.Hooks.OnTimeout = []string{"", "", "own"}[rnd.IntN(3)]
			verdict := []store.Verdict{expire, keep, renew}[rnd.IntN(3)]
			outcome := []store.Outcome{{Verdict: verdict}, {Verdict: verdict}, {Kind: store.Retry, RetryIn: 2 * sec, Failure: "down"}, {Kind: store.GiveUp, Failure: "down"}}[rnd.IntN(4)]
			answers, retries := rnd.IntN(6) == 0, rnd.IntN(20) == 0
			// Each step has its own instant: the stores order equal deadlines differently.
			pause := time.Duration(1+rnd.IntN(2)*300)*time.Millisecond + time.Microsecond
			var seen [2]string
			for i, r := range rigs {
				result := r.do(op)
				r.clock.Advance(pause)
				if failed, _, _ := r.Deliveries(t.Context(), store.Query{Failed: true, Limit: 1}); retries && len(failed) > 0 {
					r.retry(failed[0].ID)
				}
				if answers {
					r.clock.Advance(sec - r.clock.Since(r.start)%sec) // Redis finds what is due only at a tick
					claimed := r.claim()
					r.clock.Advance(time.Duration(step) * 37 * time.Microsecond)
					for _, d := range claimed {
						r.clock.Advance(time.Microsecond)
						seen[i] += fmt.Sprintln(d.Final, storetest.Settle(t.Context(), r, d, outcome))
					}
					r.clock.Advance(time.Microsecond)
				}
				seen[i] += fmt.Sprintln(result.Err, result.Found, r.items(), r.events(), r.info(), r.listed(false), r.listed(true), len(r.noRoom))
			}
			require.Equal(t, seen[0], seen[1], "%v, step %d: %+v", strategy, step, op)
		}
	}
}
