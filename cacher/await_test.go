package cacher_test

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

func TestRule19_OverdueItemKeepsItsSlotAndTheLoopIsWoken(t *testing.T) {
	for _, s := range strategies {
		r := newRig(t, options{Max: 1, MaxStrategy: s, Interval: time.Hour, AwaitVerdicts: true})
		r.set("a", 1, sec)
		r.clock.Advance(sec)
		require.ErrorIs(t, r.Set("b", 2, forever), cacher.ErrFull, s)
		r.heard()
		r.clock.Advance(0)
		r.heard("timeout a=1", "Expired a=1")
		r.set("b", 2, forever)
	}
}

func TestRule19_EveryRenewalCountsInAFullCacheWithASlowCallback(t *testing.T) {
	for _, s := range strategies {
		synctest.Test(t, func(t *testing.T) {
			const leases = 50
			release := make(chan struct{})
			c := open(t, options{Max: leases + 5, MaxStrategy: s, Interval: time.Hour, AwaitVerdicts: true,
				OnTimeout: func(to timeout) verdict {
					assert.False(t, to.Final)
					<-release
					return to.Renew(forever)
				}})
			for i := range leases {
				require.NoError(t, c.Set(strconv.Itoa(i), i, sec))
			}
			<-time.After(sec)
			for i := range 200 {
				err := c.Set("other"+strconv.Itoa(i), i, forever)
				assert.Equal(t, s == policies.NoAdd && i >= 5, err != nil)
				synctest.Wait()
			}
			close(release)
			synctest.Wait()
			for i := range leases {
				assert.True(t, found(c.Peek(strconv.Itoa(i))), s)
			}
		})
	}
}

func TestRule19_RenewedItemHasItsOldPlaceInTheStrategysOrder(t *testing.T) {
	for s, want := range map[policies.Strategy][]string{
		policies.OldestFirst: {"live", "a", "b"}, policies.LRU: {"live", "a", "b"}, policies.NewestFirst: {"live", "x", "b"},
	} {
		var kicked []string
		r := newRig(t, options{MaxCost: 3, Cost: valueCost, MaxStrategy: s, AwaitVerdicts: true,
			OnTimeout: func(to timeout) verdict { return to.Renew(forever) }})
		hook := cacher.OnKickout(func(e entry) { kicked = append(kicked, e.Key) })
		if s == policies.NewestFirst {
			r.set("live", 1, forever, hook)
		}
		r.set("a", 1, 2*sec/3, hook)
		r.set("b", 1, sec/3, hook) // renewed before a
		if s != policies.NewestFirst {
			r.set("live", 1, forever, hook)
		}
		r.clock.Advance(sec - 1)
		require.ErrorIs(t, r.Set("x", 2, forever), cacher.ErrFull, "and nothing is kicked out in vain")
		r.set("x", 1, forever, hook)
		r.clock.Advance(0)
		r.set("y", 2, forever)
		assert.Equal(t, want, kicked, s)
	}
}
