package store_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

func TestWritesToOtherKeysBeatNoVerdict(t *testing.T) {
	for _, strategy := range []policies.Strategy{policies.NoAdd, policies.OldestFirst, policies.LRU} {
		conform(t, store.Config{Slots: 50, Strategy: strategy, Interval: 2 * sec}, func(t *testing.T, r *rig) {
			for i := range 50 {
				r.must(hooked("wanted"+strconv.Itoa(i), sec))
			}
			writeOthers := func() {
				for i := range 60 {
					err := r.do(put("other"+strconv.Itoa(i), "1", forever)).Err
					assert.Equal(t, strategy == policies.NoAdd, err != nil, err)
				}
			}
			r.clock.Advance(sec) // overdue, and the loop has not come
			writeOthers()
			claimed := r.claim()
			writeOthers()
			require.Len(t, claimed, 50)
			for _, d := range claimed {
				assert.False(t, d.Final)
				r.settle(d, renew)
			}
			assert.Equal(t, 50, strings.Count(r.items(), "wanted"), strategy)
		})
	}
}

func TestUnderNoAddAnItemKeepsItsRoomUntilItIsDecided(t *testing.T) {
	for _, config := range []store.Config{{Slots: 1}, {MaxBytes: 500}} {
		conform(t, config, func(t *testing.T, r *rig) {
			for name, end := range map[string]func(store.Delivery){
				"verdict":        func(d store.Delivery) { r.settle(d, expire) },
				"failed attempt": func(d store.Delivery) { r.fail(d, time.Hour) },
				"given up":       func(d store.Delivery) { r.fail(d, 0) },
				"discarded":      func(d store.Delivery) { r.discard(d.ID) },
				"deleted":        func(store.Delivery) { r.must(store.Op{Kind: store.Delete, Key: "a"}) },
				"flushed":        func(store.Delivery) { require.NoError(t, r.Flush(t.Context())) },
				"written":        func(store.Delivery) { r.must(put("a", "2", forever), store.Op{Kind: store.Delete, Key: "a"}) },
			} {
				r.must(hooked("a", sec))
				d := r.claim()[0]
				require.ErrorIs(t, r.do(put("b", "1", forever)).Err, store.ErrFull, name)
				assert.Equal(t, store.Cost("a", text("1")), r.info().Bytes, name)
				end(d)
				require.NoError(t, r.do(put("b", "1", forever)).Err, name)
				r.must(store.Op{Kind: store.Delete, Key: "b"})
				assert.Zero(t, r.info().Bytes, name)
			}
		})
	}
}

func TestUnderNoAddAnOverdueItemWithoutAWebhookStillMakesRoom(t *testing.T) {
	conform(t, store.Config{Slots: 3, Interval: time.Hour}, func(t *testing.T, r *rig) {
		r.must(hooked("held", sec), put("plain", "1", 2*sec), put("later", "1", 3*sec))
		r.clock.Advance(3 * sec)
		r.must(put("new", "1", forever))
		assert.Equal(t, "timeout held=1@1s, timeout plain=1@2s", r.events())
		r.must(put("newer", "1", forever))
		require.ErrorIs(t, r.do(put("newest", "1", forever)).Err, store.ErrFull)
	})
}

func TestAWriteThatIsRefusedBeatsNoVerdict(t *testing.T) {
	conform(t, store.Config{MaxBytes: 800, Interval: 2 * sec}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec), put("b", "1", forever))
		r.clock.Advance(sec)
		require.ErrorIs(t, r.do(put("a", strings.Repeat("x", 300), forever)).Err, store.ErrFull)
		r.settle(r.claim()[0], renew)
		assert.Equal(t, "b=1 a=1@1m2s", r.items())
	})
}

func TestAnItemThatOneWebhookWantsKeepsItsRoomWhileTheOtherFailsAtItsBound(t *testing.T) {
	conform(t, store.Config{Slots: 1, MaxPending: 1, Hooks: store.Hooks{OnTimeout: "shared"}}, func(t *testing.T, r *rig) {
		r.must(hooked("a", sec))
		claimed := r.claim()
		r.settle(claimed[1], renew)
		r.fail(claimed[0], sec)
		require.ErrorIs(t, r.do(put("b", "1", forever)).Err, store.ErrFull)
		r.fail(r.claim()[0], 0)
		assert.Equal(t, "a=1@1m2s", r.items())
	})
}
