package store_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

func ifVersion(op store.Op, version uint64) store.Op {
	op.If.Version = version
	return op
}

func (r *rig) version(key string) uint64 { return r.do(store.Op{Key: key}).Item.Version }

func TestVersionsRiseWithEachValueAndStayWithIt(t *testing.T) {
	for _, strategy := range []policies.Strategy{policies.NoAdd, policies.LRU} {
		conform(t, store.Config{Strategy: strategy}, func(t *testing.T, r *rig) {
			last := uint64(r.clock.Now().UnixMicro()) - 1
			for _, op := range []store.Op{hooked("a", sec), put("b", "1", forever), {Kind: store.Incr, Key: "b", Delta: 1}, hooked("a", sec)} {
				version := r.do(op).Item.Version
				assert.Greater(t, version, last)
				assert.Equal(t, version, r.version(op.Key))
				last = version
			}
			assert.Equal(t, last, r.do(store.Op{Kind: store.Touch, Key: "a"}).Item.Version)
			for _, v := range []store.Verdict{keep, renew} {
				r.settle(r.claim()[0], v)
				assert.Equal(t, last, r.version("a"))
			}
			assert.Greater(t, r.do(hooked("a", sec)).Item.Version, last)
			last = r.version("a")
			assert.Equal(t, last, r.do(store.Op{Kind: store.Delete, Key: "a"}).Item.Version)
			require.NoError(t, r.Flush(t.Context()))
			assert.Greater(t, r.do(put("a", "1", forever)).Item.Version, last)
		})
	}
}

func TestAnExpiredHolderCannotTouchItsSuccessorsLease(t *testing.T) {
	conform(t, store.Config{}, func(t *testing.T, r *rig) {
		expired := r.do(put("lease", "locked", sec)).Item.Version
		r.clock.Advance(sec)
		current := r.do(put("lease", "locked", time.Minute)).Item.Version
		ops := []store.Op{{Kind: store.Touch, Key: "lease", TTL: time.Hour}, put("lease", "x", time.Hour), {Kind: store.Delete, Key: "lease"}}
		for _, op := range ops {
			require.ErrorIs(t, r.do(ifVersion(op, expired)).Err, store.ErrCondition)
		}
		assert.Equal(t, "lease=locked@1m1s", r.items())
		for _, op := range ops {
			result := r.do(ifVersion(op, current))
			require.NoError(t, result.Err)
			current = result.Item.Version
		}
		require.ErrorIs(t, r.do(ifVersion(ops[1], current)).Err, store.ErrCondition)
	})
}

func TestADeleteWithTheVersionReleasesAnItemThatAwaitsItsWebhook(t *testing.T) {
	for _, interval := range []time.Duration{sec, 2 * sec} { // held, or only overdue
		conform(t, store.Config{Interval: interval}, func(t *testing.T, r *rig) {
			a, b := r.do(hooked("a", sec)).Item.Version, r.do(hooked("b", sec)).Item.Version
			r.clock.Advance(sec)
			require.NoError(t, r.do(ifVersion(store.Op{Kind: store.Delete, Key: "a"}, a)).Err)
			require.ErrorIs(t, r.do(ifVersion(store.Op{Kind: store.Delete, Key: "a"}, a)).Err, store.ErrCondition)
			require.ErrorIs(t, r.do(ifVersion(store.Op{Kind: store.Delete, Key: "b"}, b-1)).Err, store.ErrCondition)
			for _, d := range r.claim() {
				r.settle(d, renew)
			}
			assert.Equal(t, "b=1@1m2s", r.items())
		})
	}
}
