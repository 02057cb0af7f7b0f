package store_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/policies"
)

// roomy does not poll while a test lets minutes pass, which would be slow with many shards.
var roomy = store.Config{MaxBytes: 1 << 40, Interval: time.Minute}

func (r *rig) dueFirst(prefix string, limit int) []string {
	keys, _ := r.pages(store.ObjectQuery{ByDeadline: true, Prefix: prefix, Limit: limit}, func() {})
	return keys
}

func (r *rig) batch(ops []store.Op) {
	_, err := r.Do(r.t.Context(), ops...)
	require.NoError(r.t, err)
}

func TestAListingByDeadlineIsExactAndEndsWithWhatNeverFallsDue(t *testing.T) {
	conformWithShards(t, roomy, func(t *testing.T, r *rig) {
		assert.Empty(t, r.dueFirst("", 10))
		var ops []store.Op
		for i := range 700 { // many share a deadline, and a locale would order their keys otherwise
			key := fmt.Sprint("k", []string{"a", "B", " ", "\x00", "\xff", "é", ":"}[i%7], i)
			ops = append(ops, put(key, "1", time.Duration(1+i*i%3)*time.Hour))
		}
		r.batch(ops)
		r.must(put("k overdue", "", -1), put("other", "", sec), put("other forever", "", forever))
		never := []string{"k never 1", "k never 2", "k never 3"}
		for _, key := range never {
			r.must(put(key, "", forever))
		}
		slices.SortFunc(ops, func(a, b store.Op) int { return cmp.Or(cmp.Compare(a.TTL, b.TTL), cmp.Compare(a.Key, b.Key)) })
		for _, limit := range []int{70, 701, 1000} {
			got := r.dueFirst("k", limit)
			require.Len(t, got, len(ops)+len(never))
			for i, op := range ops {
				require.Equal(t, op.Key, got[i])
			}
			assert.ElementsMatch(t, never, got[len(ops):])
		}
		for _, cursor := range []string{"0 0 0 ", "due:x", "due:x y", "later:"} {
			_, err := r.Objects(t.Context(), store.ObjectQuery{ByDeadline: true, Cursor: cursor, Limit: 1})
			assert.ErrorIs(t, err, store.ErrCursor, cursor)
		}
	})
}

func TestAListingByDeadlineFollowsEveryKindOfChange(t *testing.T) {
	conform(t, store.Config{Slots: 30, Strategy: policies.OldestFirst}, func(t *testing.T, r *rig) {
		random := rand.New(rand.NewPCG(1, 2))
		for step := range 400 {
			ttl := []time.Duration{-1, sec, 2 * sec, 5 * sec, 90 * sec, time.Hour, forever}[random.IntN(7)]
			op := hooked(fmt.Sprint(random.IntN(50)), ttl)
			op.Kind = []store.Kind{store.Put, store.Put, store.Put, store.Touch, store.Incr, store.Delete}[random.IntN(6)]
			r.must(op)
			switch {
			case step == 200:
				require.NoError(t, r.Flush(t.Context()))
			case step == 300:
				r.clock.Advance(61 * sec) // in which the memory store drops its index
			case step%10 == 0:
				for _, d := range r.claim() {
					r.settle(d, store.Verdict{TTL: time.Duration(random.IntN(3)) * 7 * sec})
				}
			}
			items, err := r.Items(t.Context(), true)
			require.NoError(t, err)
			var want, never []string
			for _, item := range slices.SortedFunc(items, func(a, b store.Item) int { return cmp.Or(a.Deadline.Compare(b.Deadline), cmp.Compare(a.Key, b.Key)) }) {
				if item.Deadline.IsZero() {
					never = append(never, item.Key)
				} else {
					want = append(want, item.Key)
				}
			}
			got := r.dueFirst("", 8)
			require.Len(t, got, len(want)+len(never), "step %d", step)
			slices.Sort(got[len(want):])
			require.Equal(t, append(want, never...), got, "step %d", step)
		}
	})
}

func TestAPageByDeadlineDoesBoundedWorkAndIsNoUse(t *testing.T) {
	conform(t, store.Config{MaxBytes: 1 << 30, Slots: 25_002, Strategy: policies.LRU}, func(t *testing.T, r *rig) {
		r.must(put("last", "", 2*time.Hour), put("first", "", time.Minute))
		r.fill("k", 25_000)
		got, pages := r.pages(store.ObjectQuery{ByDeadline: true, Prefix: "last", Limit: 10}, func() {})
		assert.Equal(t, []string{"last"}, got)
		assert.Greater(t, pages, 2)

		page, err := r.Objects(t.Context(), store.ObjectQuery{ByDeadline: true, Limit: 1})
		require.NoError(t, err)
		require.Len(t, page.Objects, 1, "a later listing needs only one page")
		assert.Equal(t, "first=@1m0s", r.describe(page.Objects[0].Item))
		r.must(put("new", "", sec))
		assert.Contains(t, r.events(), "kickout last")
	})
}

func TestLargeValuesKeepTheirOrderWhereTheyEndAPageOfRedisEarly(t *testing.T) {
	for _, shards := range []int{1, 3} {
		r := openWith(t, roomy, testproc.StartRedis(t), memstore.Options{}, shards)
		var want []string
		for i := range 16 {
			want = append(want, fmt.Sprint(100-i))
			r.must(put(want[i], strings.Repeat("x", 1<<20), time.Duration(i+1)*time.Hour))
		}
		got, pages := r.pages(store.ObjectQuery{ByDeadline: true, Limit: 100}, func() {})
		assert.Equal(t, want, got)
		assert.Greater(t, pages, 1)
	}
}

func TestAKeyThatIsBeingTouchedIsAlwaysListedByDeadline(t *testing.T) {
	conform(t, roomy, func(t *testing.T, r *rig) {
		want := r.fill("k", 250)
		var touching sync.WaitGroup
		defer touching.Wait()
		touching.Go(func() {
			for i := range 3000 {
				_, err := r.Do(t.Context(), store.Op{Kind: store.Touch, Key: want[i%len(want)], TTL: time.Hour + time.Duration(i)*sec})
				assert.NoError(t, err)
			}
		})
		for range 20 {
			got, _ := r.objects(store.ObjectQuery{ByDeadline: true, Limit: 1000}, func() {})
			require.Equal(t, want, got)
		}
	})
}

func TestOneKeyIsLookedUpWithoutItsNeighbours(t *testing.T) {
	conformWithShards(t, roomy, func(t *testing.T, r *rig) {
		r.fill("order-", 30)
		r.must(put("overdue", "", -1))
		for key, want := range map[string][]string{"order-1": {"order-1"}, "order-": nil, "overdue": nil} {
			got, pages := r.pages(store.ObjectQuery{Key: key, Limit: 1}, func() {})
			assert.Equal(t, want, got)
			assert.Equal(t, 1, pages)
		}
	})
}
