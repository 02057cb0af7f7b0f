package store_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// objects is pages with the keys sorted.
func (r *rig) objects(q store.ObjectQuery, between func()) (keys []string, pages int) {
	keys, pages = r.pages(q, between)
	slices.Sort(keys)
	return keys, pages
}

// pages goes through a listing, and calls between after each page.
func (r *rig) pages(q store.ObjectQuery, between func()) (keys []string, pages int) {
	for more := true; more; more = q.Cursor != "" {
		page, err := r.Objects(r.t.Context(), q)
		require.NoError(r.t, err)
		require.LessOrEqual(r.t, len(page.Objects), q.Limit)
		require.True(r.t, r.clock.Now().Equal(page.Now))
		for _, o := range page.Objects {
			keys = append(keys, o.Key)
		}
		q.Cursor, pages = page.Next, pages+1
		between()
	}
	return keys, pages
}

func (r *rig) fill(prefix string, n int) (keys []string) {
	var ops []store.Op
	for i := range n {
		keys = append(keys, fmt.Sprint(prefix, i))
		ops = append(ops, put(keys[i], "1", time.Hour))
	}
	_, err := r.Do(r.t.Context(), ops...)
	require.NoError(r.t, err)
	slices.Sort(keys)
	return keys
}

func TestObjectsListsEachLiveKeyWithThePrefixOnce(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		wanted := r.fill("*[ \n\xff", 700)
		r.fill("other", 700)
		r.must(put("*[ \n\xffoverdue", "", -1))
		for _, limit := range []int{7, 1000} {
			got, _ := r.objects(store.ObjectQuery{Prefix: "*[ \n\xff", Limit: limit}, func() {})
			assert.Equal(t, wanted, got)
		}
		_, err := r.Objects(t.Context(), store.ObjectQuery{Cursor: "1 x", Limit: 1})
		assert.ErrorIs(t, err, store.ErrCursor)
	})
}

func TestAKeyThatStaysIsListedWhileOthersComeAndGo(t *testing.T) {
	conform(t, store.Config{MaxBytes: 1 << 30}, func(t *testing.T, r *rig) {
		wanted, page := r.fill("stays", 300), 0
		var passing []string
		got, _ := r.objects(store.ObjectQuery{Prefix: "stays", Limit: 20}, func() {
			page++
			r.must(put(wanted[page], "rewritten", time.Hour))
			if page%4 != 0 {
				passing = append(passing, r.fill(fmt.Sprint("passing", page, "-"), 1500)...)
				return
			}
			var ops []store.Op
			for _, key := range passing {
				ops = append(ops, store.Op{Kind: store.Delete, Key: key})
			}
			_, err := r.Do(t.Context(), ops...)
			require.NoError(t, err)
			passing = nil
		})
		assert.Equal(t, wanted, slices.Compact(got))
	})
}

func TestAListingAdvancesBesideSteadyWrites(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		wanted, page := r.fill("stays", 1000), 0
		got, _ := r.objects(store.ObjectQuery{Prefix: "stays", Limit: 50}, func() {
			page++
			require.Less(t, page, 40)
			r.fill(fmt.Sprint("new", page, "-"), 20)
		})
		assert.Equal(t, wanted, slices.Compact(got))
	})
}

func TestAPageDoesBoundedWorkAndIsNoUse(t *testing.T) {
	conform(t, store.Config{MaxBytes: 1 << 30, Slots: 21_001, Strategy: policies.LRU}, func(t *testing.T, r *rig) {
		r.must(put("oldest", strings.Repeat("x", 1000), sec))
		r.fill("k", 21_000)
		got, pages := r.objects(store.ObjectQuery{Prefix: "old", Limit: 10}, func() {})
		assert.Equal(t, []string{"oldest"}, got)
		assert.Greater(t, pages, 1)
		r.must(put("new", "", sec))
		assert.Contains(t, r.events(), "kickout oldest")
	})
}

func TestAListedObjectHasItsSizeAndTheStartOfItsValue(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		written := r.do(put("k", strings.Repeat("x", 1000), sec)).Item
		page, err := r.Objects(t.Context(), store.ObjectQuery{Limit: 1})
		require.NoError(t, err)
		o := page.Objects[0]
		assert.Equal(t, "k="+strings.Repeat("x", store.PreviewBytes)+"@1s", r.describe(o.Item))
		assert.Equal(t, fmt.Sprint(1000, store.Text, written.Version), fmt.Sprint(o.Size, o.ContentType, o.Version))
	})
}
