package store_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/policies"
)

func hooked(key string, ttl time.Duration) store.Op {
	op := put(key, "1", ttl)
	op.Hooks.OnTimeout = "own"
	return op
}

var (
	expire = store.Verdict{}
	keep   = store.Verdict{TTL: sec, Keep: true}
	renew  = store.Verdict{TTL: time.Minute}
)

func TestHeldItemIsHiddenUntilItsVerdictAndKeepsItsHook(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		first := r.claim()
		require.Len(t, first, 1)
		assert.False(t, first[0].Final)
		assert.Equal(t, "1", string(first[0].Event.Data))
		assert.Empty(t, r.items())
		assert.Empty(t, r.claim(), "it is leased")
		r.settle(first[0], renew)
		r.settle(first[0], expire) // a second answer counts for nothing
		assert.Equal(t, "a=1@1m2s", r.items())

		r.clock.Advance(59 * sec)
		second := r.claim()
		require.Len(t, second, 1)
		assert.NotEqual(t, first[0].ID, second[0].ID)
		r.settle(second[0], keep)
		assert.Equal(t, "a=1@1m3s", r.items())
		r.must(store.Op{Kind: store.Touch, Key: "a"})
		assert.Equal(t, "a=1@2m2s", r.items(), "keep leaves the item's own TTL")
		assert.Zero(t, r.info().Pending)
	})
}

func TestTwoVerdictsMergeAsInTheLibraryInEitherOrder(t *testing.T) {
	conform(t, store.Config{Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		longer := store.Verdict{TTL: time.Hour}
		for _, c := range []struct{ own, shared, want store.Verdict }{
			{expire, expire, expire}, {keep, expire, keep}, {expire, keep, keep},
			{keep, longer, longer}, {renew, keep, renew}, {renew, longer, renew},
		} {
			for first := range 2 {
				r.must(hooked("a", sec))
				claimed := r.claim()
				require.Len(t, claimed, 2)
				for _, i := range []int{first, 1 - first} {
					r.settle(claimed[i], []store.Verdict{c.own, c.shared}[i])
				}
				var got time.Duration
				if result := r.do(store.Op{Kind: store.Delete, Key: "a"}); result.Found {
					got = r.clock.Until(result.Item.Deadline)
				}
				assert.Equal(t, c.want.TTL, got, c)
			}
		}
	})
}

func TestAWriteDuringADeliveryBeatsTheVerdict(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		r.must(hooked("deleted", sec), hooked("flushed", sec), hooked("set", sec))
		claimed := r.claim()
		r.must(store.Op{Kind: store.Delete, Key: "deleted"}, put("set", "2", forever))
		r.settle(claimed[0], renew)
		r.settle(claimed[2], renew)
		assert.Equal(t, "set=2", r.items())

		require.NoError(t, r.Flush(t.Context()))
		require.NoError(t, storetest.Settle(t.Context(), r, claimed[1], store.Outcome{Kind: store.Retry, RetryIn: sec}))
		again := r.claim()
		assert.True(t, again[0].Final)
		r.settle(again[0], renew)
		assert.Empty(t, r.items())
	})
}

func TestRetriesKeepTheirIDAndAFailureIsPublished(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		d := r.claim()[0]
		for failures := 1; failures <= 2; failures++ {
			require.NoError(t, storetest.Settle(t.Context(), r, d, store.Outcome{Kind: store.Retry, RetryIn: 2 * sec}))
			assert.Empty(t, r.claim())
			again := r.claim()[0]
			assert.Equal(t, d.ID, again.ID)
			assert.Equal(t, failures, again.Failures)
			assert.Equal(t, time.Duration(failures)*2*sec, again.Failing)
		}
		require.NoError(t, storetest.Settle(t.Context(), r, d, store.Outcome{Kind: store.GiveUp, Failure: "down"}))
		assert.Equal(t, "timeout a=1@1s, hook_failed a=1@1s own down", r.events())
		assert.Zero(t, r.info().Pending)
	})
}

func TestAtItsBoundAWebhookRefusesOnlyWritesThatCouldAddToIt(t *testing.T) {
	for _, config := range []store.Config{{MaxPending: 2}, {MaxPendingBytes: 400}} {
		conform(t, config, func(t *testing.T, r *rig) {
			r.must(hooked("a", sec), hooked("b", sec))
			claimed := r.claim()
			other := put("d", "1", time.Hour)
			other.Hooks.OnTimeout = "other"
			r.must(put("c", "1", time.Hour), other, hooked("e", forever))
			require.ErrorIs(t, r.do(hooked("f", sec)).Err, store.ErrBacklog)
			require.ErrorIs(t, r.do(store.Op{Kind: store.Touch, Key: "e", TTL: sec}).Err, store.ErrBacklog)
			r.settle(claimed[0], expire)
			r.must(hooked("f", sec))
		})
	}
}

func TestAtTheBoundHeartbeatsGoOn(t *testing.T) {
	conform(t, store.Config{MaxPending: 1, Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec), hooked("healthy", time.Minute), put("plain", "1", time.Minute))
		r.claim()
		r.must(store.Op{Kind: store.Touch, Key: "healthy"}, hooked("healthy", time.Hour), store.Op{Kind: store.Incr, Key: "healthy", Delta: 1})
		assert.Equal(t, "plain=1@1m0s healthy=2@1h0m1s", r.items())
		r.must(store.Op{Kind: store.Touch, Key: "plain", Hooks: store.Hooks{OnTimeout: "shared"}})
		addsAHook := store.Op{Kind: store.Touch, Key: "plain", Hooks: store.Hooks{OnTimeout: "own"}}
		require.ErrorIs(t, r.do(addsAHook).Err, store.ErrBacklog)
	})
}

func TestKickoutsAreDeliveredAsFinalAndBounded(t *testing.T) {
	config := store.Config{Slots: 1, Strategy: policies.LRU, MaxPending: 1, Hooks: store.Hooks{OnKickout: "shared"}}
	conform(t, config, func(t *testing.T, r *rig) {
		r.must(put("a", "1", forever), put("b", "1", forever), put("b", "2", forever))
		require.ErrorIs(t, r.do(put("c", "1", forever)).Err, store.ErrBacklog)
		d := r.claim()[0]
		assert.True(t, d.Final)
		r.settle(d, renew)
		assert.Equal(t, "b=2", r.items())
	})
}

func TestABusyWebhookLeavesTheOthersTheirShare(t *testing.T) {
	conform(t, store.Config{Hooks: store.Hooks{OnTimeout: "own-2"}}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec), hooked("b", sec), hooked("c", sec))
		r.clock.Advance(sec)
		assert.True(t, r.due.Load())
		claimed, err := r.Claim(t.Context(), store.Demand{"": {Total: 2}, "own": {}})
		require.NoError(t, err)
		require.Len(t, claimed, 2)
		assert.Equal(t, []string{"own-2", "own-2"}, []string{claimed[0].Hook, claimed[1].Hook})
	})
}

func TestAFailingWebhookDoesNotHoldUpTheOthersVerdictBelowItsBound(t *testing.T) {
	conform(t, store.Config{MaxPending: 3, Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		for round, visible := range []bool{true, true, false} {
			claimed := r.claim()
			require.Len(t, claimed, 2)
			for _, i := range []int{round % 2, 1 - round%2} {
				require.NoError(t, storetest.Settle(t.Context(), r, claimed[i], []store.Outcome{{Verdict: keep}, {Kind: store.Retry, RetryIn: time.Hour}}[i]))
			}
			assert.Equal(t, visible, r.do(store.Op{Key: "a"}).Found)
		}
	})
}

func TestAVerdictWaitsForNoHookThatHasFailedWhicheverFailedLast(t *testing.T) {
	conform(t, store.Config{Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		claimed := r.claim()
		r.fail(claimed[0], time.Hour)
		r.fail(claimed[1], sec)
		r.settle(r.claim()[0], renew)
		assert.Equal(t, "a=1@1m2s", r.items())
	})
}

func TestARetryInAKeysLineDoesNotMakeALaterTimeoutWaitForTheRetries(t *testing.T) {
	conform(t, store.Config{Program: true, Hooks: store.Hooks{OnTimeout: store.Callback}}, func(t *testing.T, r *rig) {
		r.must(put("k", "1", -1), put("k", "2", -1))
		r.fail(r.claim()[0], 2*sec)
		second := r.claim()[0]
		assert.Empty(t, r.claim(), "the retry is due, and gets in line")
		r.must(put("k", "3", -1))
		r.clock.Advance(sec)
		for _, want := range []string{"1", "3"} {
			claimed, err := r.Claim(t.Context(), store.Demand{"": {Total: 9}}, &store.Answer{Delivery: second})
			require.NoError(t, err)
			require.Len(t, claimed, 1)
			second = claimed[0]
			assert.Equal(t, want, string(second.Event.Data))
		}
	})
}
