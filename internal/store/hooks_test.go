package store_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
)

func TestEveryItemThatIsReturnedHasItsOwnHooks(t *testing.T) {
	conform(t, store.Config{Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		first, both := store.Hooks{OnTimeout: "a"}, store.Hooks{OnTimeout: "a", OnKickout: "b"}
		assert.Zero(t, r.do(put("k", "1", sec)).Item.Hooks)
		assert.Equal(t, first, r.do(store.Op{Kind: store.Put, Key: "k", Value: text("1"), TTL: sec, Hooks: first}).Item.Hooks)
		for _, op := range []store.Op{
			{Kind: store.Touch, Key: "k", Hooks: store.Hooks{OnKickout: "b"}},
			{Kind: store.Put, Key: "k", Value: text("2"), KeepDeadline: true},
			{Kind: store.Incr, Key: "k", Delta: 1},
			{Kind: store.Get, Key: "k"},
		} {
			assert.Equal(t, both, r.do(op).Item.Hooks, "kind %d", op.Kind)
		}

		page, err := r.Objects(t.Context(), store.ObjectQuery{Limit: 10})
		require.NoError(t, err)
		assert.Equal(t, both, page.Objects[0].Hooks)
		items, err := r.Items(t.Context(), true)
		require.NoError(t, err)
		assert.Equal(t, both, slices.Collect(items)[0].Hooks)
		assert.Equal(t, both, r.do(store.Op{Kind: store.Delete, Key: "k"}).Item.Hooks)
	})
}
