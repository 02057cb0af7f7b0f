package store_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// fail ends an attempt badly. A retryIn of 0 gives the delivery up.
func (r *rig) fail(d store.Delivery, retryIn time.Duration) {
	r.t.Helper()
	o := store.Outcome{Kind: store.Retry, RetryIn: retryIn, Failure: "down"}
	if retryIn == 0 {
		o.Kind = store.GiveUp
	}
	require.NoError(r.t, storetest.Settle(r.t.Context(), r, d, o))
}

func (r *rig) retry(ids ...string) int {
	found, err := r.Retry(r.t.Context(), ids...)
	require.NoError(r.t, err)
	return found
}

func (r *rig) discard(id string) bool {
	found, err := r.Discard(r.t.Context(), id)
	require.NoError(r.t, err)
	return found
}

// listed describes the deliveries, which it reads two to a page.
func (r *rig) listed(failed bool) string {
	var all []string
	for q, more := (store.Query{Failed: failed, Limit: 2, Values: true}), true; more; more = q.Cursor != "" {
		page, next, err := r.Deliveries(r.t.Context(), q)
		require.NoError(r.t, err)
		require.LessOrEqual(r.t, len(page), 2)
		for _, d := range page {
			all = append(all, strings.TrimSpace(fmt.Sprintf("%s %s=%s %d %s", d.Hook, d.Event.Key, d.Event.Data, d.Attempts, d.Error)))
		}
		q.Cursor = next
	}
	return strings.Join(all, ", ")
}

func TestADeliveryThatIsGivenUpIsKeptAndItsRetryCanStillRenew(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec), hooked("written", sec))
		first := r.claim()
		r.fail(first[0], sec)
		r.fail(first[1], 0)
		assert.Equal(t, "own a=1 1 down", r.listed(false))
		r.fail(r.claim()[0], 0)
		assert.Equal(t, "own written=1 1 down, own a=1 2 down", r.listed(true))
		assert.Equal(t, store.Info{Failed: 2, Timeouts: 2}, r.info())
		assert.Empty(t, r.claim())

		r.must(put("written", "2", forever))
		assert.Equal(t, 2, r.retry(first[0].ID, "unknown", first[1].ID))
		assert.Empty(t, r.listed(true))
		for i, d := range r.claim() {
			assert.Equal(t, []any{first[i].ID, 0, i == 1}, []any{d.ID, d.Failures, d.Final})
			r.settle(d, renew)
		}
		assert.Equal(t, "written=2 a=1@1m4s", r.items())
	})
}

func TestARenewalWithoutRoomIsKeptAsFailed(t *testing.T) {
	conform(t, store.Config{Slots: 1}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		r.fail(r.claim()[0], sec)
		r.must(put("b", "2", forever))
		d := r.claim()[0]
		r.settle(d, renew)
		assert.Equal(t, "timeout a=1@1s, hook_failed a=1@1s own "+store.NoRoom, r.events())
		assert.Equal(t, "own a=1 2 "+store.NoRoom, r.listed(true))

		r.must(store.Op{Kind: store.Delete, Key: "b"})
		r.retry(d.ID)
		r.settle(r.claim()[0], renew)
		assert.Equal(t, "a=1@1m3s", r.items())
	})
}

func TestWithoutRoomItIsTheDeliveryThatWantedTheItemThatFails(t *testing.T) {
	conform(t, store.Config{Slots: 1, Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		claimed := r.claim()
		r.fail(claimed[0], sec)
		r.must(put("b", "2", forever))
		r.settle(claimed[1], keep)
		r.settle(r.claim()[0], expire)
		assert.Equal(t, "shared a=1 1 "+store.NoRoom, r.listed(true))
		assert.Equal(t, []string{claimed[1].ID}, r.noRoom)

		r.must(store.Op{Kind: store.Delete, Key: "b"})
		r.retry(claimed[1].ID)
		r.settle(r.claim()[0], keep)
		assert.Equal(t, "a=1@4s", r.items())
	})
}

func TestPastTheirOwnBoundTheOldestFailedDeliveriesGo(t *testing.T) {
	for _, config := range []store.Config{{MaxPending: 2}, {MaxPendingBytes: 650}} {
		conform(t, config, func(t *testing.T, r *rig) {
			var ids []string
			for i := range 4 { // so the failed ones refuse no write
				r.must(hooked(strconv.Itoa(i), sec))
				d := r.claim()[0]
				r.fail(d, 0)
				ids = append(ids, d.ID)
			}
			assert.Equal(t, "own 2=1 1 down, own 3=1 1 down", r.listed(true))
			assert.Equal(t, ids[:2], r.dropped)
			assert.Equal(t, store.Info{Failed: 2, Dropped: 2, Timeouts: 4}, r.info())
		})
	}
}

func TestADeliveryThatIsGivenBackIsDueAgainWithNoAttemptCounted(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		first := r.claim()[0]
		require.NoError(t, storetest.Settle(t.Context(), r, first, store.Outcome{Kind: store.Unsent}))
		again := r.claim()[0]
		assert.Equal(t, first.ID, again.ID)
		assert.Zero(t, again.Attempts)
		assert.False(t, again.Final)
	})
}

func TestOneClaimRecordsAnswersOfEveryKindAndTakesTheEarliestThatAreLeft(t *testing.T) {
	conform(t, store.Config{Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		r.must(put("gone", "1", 1), put("renewed", "1", 2), put("failing", "1", 3), put("beaten", "1", 4), hooked("twice", 5*time.Microsecond))
		for i, key := range []string{"z", "y", "x"} {
			r.must(put(key, "1", time.Duration(i+1)*time.Millisecond))
		}
		r.clock.Advance(sec)
		claimed, err := r.Claim(t.Context(), storetest.UpTo(5))
		require.NoError(t, err)
		require.Len(t, claimed, 6)
		r.must(put("beaten", "2", forever))
		var answers []*store.Answer
		for _, d := range claimed {
			outcome := map[string]store.Outcome{"renewed": {Verdict: store.Verdict{TTL: forever}}, "failing": {Kind: store.Retry, Failure: "down", RetryIn: time.Hour}}[d.Event.Key]
			answers = append(answers, &store.Answer{Delivery: d, Outcome: outcome})
			if outcome.RetryIn == 0 { // as if its lease had ended
				answers = append(answers, &store.Answer{Delivery: d})
			}
		}
		next, err := r.Claim(t.Context(), storetest.UpTo(2), answers...)
		require.NoError(t, err)
		assert.Equal(t, []string{"z", "y"}, []string{next[0].Event.Key, next[1].Event.Key})
		assert.Equal(t, "beaten=2 renewed=1", r.items())
		assert.Equal(t, "shared failing=1 1 down, shared z=1 0, shared y=1 0, shared x=1 0", r.listed(false))
		assert.Equal(t, store.Cost("beatenrenewedzyx", text("11111"))+4*store.Cost("", text("")), r.info().Bytes)
	})
}

func TestOnRedisALowerBoundCutsNoFailedDeliveries(t *testing.T) {
	redis := testproc.StartRedis(t)
	for _, bound := range []int{3, 1} {
		r := open(t, store.Config{MaxPending: bound}, redis)
		for i := range bound {
			r.must(hooked(fmt.Sprint(bound, "-", i), sec))
			r.fail(r.claim()[0], 0)
		}
		assert.Equal(t, 3, r.info().Failed)
		r.Close()
	}
}

func TestRetryAndDiscardOfAPendingDelivery(t *testing.T) {
	conform(t, store.Config{Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		claimed := r.claim()
		own, shared := claimed[0], claimed[1]
		assert.Equal(t, 1, r.retry(own.ID))
		assert.Empty(t, r.claim(), "it is under way")
		r.fail(own, time.Hour)
		r.retry(own.ID)
		require.Len(t, r.claim(), 1)

		assert.True(t, r.discard(own.ID))
		assert.False(t, r.discard(own.ID))
		r.settle(own, store.Verdict{TTL: time.Hour})
		r.settle(shared, renew)
		assert.Equal(t, "a=1@1m3s", r.items())
		assert.Empty(t, r.listed(false)+r.listed(true))
	})
}

func TestPagesSkipAndRepeatNothingThatStays(t *testing.T) {
	conform(t, store.Config{Hooks: store.Hooks{OnTimeout: "own-2"}}, func(t *testing.T, r *rig) {
		for i := range 9 {
			r.must(hooked(strconv.Itoa(i), sec))
		}
		claimed, seen := r.claim(), map[string]int{}
		for q, more := (store.Query{Limit: 4}), true; more; more = q.Cursor != "" {
			page, next, err := r.Deliveries(t.Context(), q)
			require.NoError(t, err)
			for _, d := range page {
				seen[d.ID]++
			}
			r.discard(page[0].ID)
			for i, d := range claimed {
				r.fail(d, time.Duration(100-i)*time.Minute)
			}
			q.Cursor = next
		}
		for _, d := range claimed {
			assert.Equal(t, 1, seen[d.ID])
		}
		_, _, err := r.Deliveries(t.Context(), store.Query{Limit: 1, Cursor: "x"})
		require.ErrorIs(t, err, store.ErrCursor)
	})
}

func TestAPageOfLargeValuesEndsEarly(t *testing.T) {
	conform(t, store.Config{MaxBytes: 1 << 30, MaxPendingBytes: 1 << 30, Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		for i := range 3 {
			r.must(put(strconv.Itoa(i), strings.Repeat("x", 3<<20), sec))
		}
		r.clock.Advance(sec)
		page, next, err := r.Deliveries(t.Context(), store.Query{Limit: 100, Values: true})
		require.NoError(t, err)
		assert.Equal(t, 2, len(page)) //nolint:testifylint // Len would print the values
		assert.NotEmpty(t, next)
	})
}

func TestDeliveriesAreCountedAndListedByWebhook(t *testing.T) {
	conformWithShards(t, store.Config{MaxBytes: 1 << 30}, func(t *testing.T, r *rig) {
		for i, hook := range []string{"a", "a", "a", "a-b", "a-b", "b"} {
			r.must(store.Op{Kind: store.Put, Key: fmt.Sprint("k", i), TTL: sec, Hooks: store.Hooks{OnTimeout: hook}})
		}
		claimed := r.claim()
		for _, d := range claimed[:4] {
			r.fail(d, 0)
		}
		r.settle(claimed[5], store.Verdict{})
		totals, err := r.Totals(t.Context())
		require.NoError(t, err)
		assert.Equal(t, map[string]store.Total{"a": {Failed: 3}, "a-b": {Pending: 1, Failed: 1}}, totals)

		for hook, want := range map[string][]string{"a": {"k0", "k1", "k2"}, "a-b": {"k3"}, "b": nil} {
			var keys []string
			for q, more := (store.Query{Failed: true, Hook: hook, Limit: 2}), true; more; more = q.Cursor != "" {
				var page []store.Delivery
				page, q.Cursor, err = r.Deliveries(t.Context(), q)
				require.NoError(t, err)
				for _, d := range page {
					keys = append(keys, d.Event.Key)
				}
			}
			assert.ElementsMatch(t, want, keys, hook)
		}
	})
}
