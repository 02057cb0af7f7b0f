package memstore

import (
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/policies"
)

const volume = 60_000

func onSmallVolume(t *testing.T, disk *simdisk.Disk, clk *clocktest.Clock) *rig {
	config := configFor(policies.NoAdd)
	config.Slots, config.MaxPending, config.Events = 0, 10_000, events.Limits{Count: 10_000, Bytes: 1 << 30}
	disk.SetCapacity(volume)
	return openRig(t, config, disk, clk)
}

// fill stores items until the disk is full, and returns how many.
func (r *rig) fill(prefix string) (n int) {
	for ; ; n++ {
		if err := do(put(prefix+strconv.Itoa(n), strings.Repeat("x", 100), time.Second))(r); err != nil {
			require.ErrorIs(r.t, err, store.ErrDiskFull)
			return n
		}
	}
}

// deliverAll lets time pass, and answers until that many timeouts have come.
func (r *rig) deliverAll(n int) {
	for idle := 0; n > 0; idle++ {
		go r.clock.Advance(time.Second) // it waits while timeouts do
		synctest.Wait()
		claimed, _ := r.Claim(r.t.Context(), storetest.UpTo(5))
		for _, d := range claimed {
			require.NoError(r.t, storetest.Settle(r.t.Context(), r, d, store.Outcome{}))
			n, idle = n-1, 0
		}
		require.Less(r.t, idle, 5, "%d timeouts are left", n)
	}
	synctest.Wait()
}

func TestAVolumeThatIsFullOfItemsDeliversThemAllAndTakesAsManyAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := onSmallVolume(t, simdisk.New(1), clocktest.New())
		first := r.fill("a")
		assert.Greater(t, first, volume/4/150)
		r.deliverAll(first)
		r.must(put("again", "", time.Hour))
		assert.True(t, r.JournalStatus().Up)
		second := r.fill("b")
		assert.Greater(t, second, first*3/4, "old events give way")

		later := clocktest.New()
		later.Advance(time.Hour)
		next := onSmallVolume(t, r.disk.Kill(), later)
		r.Close()
		next.deliverAll(second)
		assert.Greater(t, next.fill("c"), first*3/4)
		next.Close()
	})
}

func TestFailedDeliveriesStopTimeoutsOnlyOnceTheyTakeTheLastRoomAndSayIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := onSmallVolume(t, simdisk.New(1), clocktest.New())
		defer r.Close()
		left := r.fill("a")
		go r.clock.Advance(time.Second)
		var failed []string
		for more := true; more; {
			synctest.Wait()
			claimed, _ := r.Claim(t.Context(), storetest.UpTo(1))
			if more = len(claimed) > 0; more {
				failed = append(failed, claimed[0].ID)
				require.NoError(t, storetest.Settle(t.Context(), r, claimed[0], store.Outcome{Kind: store.GiveUp, Failure: "gone"}))
			}
		}
		info, err := r.Info(t.Context())
		require.NoError(t, err)
		assert.Greater(t, len(failed), 1)
		assert.True(t, info.Stalled)
		for _, id := range failed {
			_, err := r.Retry(t.Context(), id)
			require.NoError(t, err)
		}
		r.deliverAll(left)
	})
}

func TestWhileTimeoutsWaitForRoomKeysCanBeDeletedAndAStopLosesNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := onSmallVolume(t, simdisk.New(1), clocktest.New())
		r.must(put("kept", "", time.Hour))
		n := r.fill("a")
		go r.clock.Advance(time.Second)
		synctest.Wait()
		for range 500 {
			r.must(store.Op{Kind: store.Touch, Key: "kept"})
		}
		r.must(store.Op{Kind: store.Delete, Key: "kept"})
		require.NoError(t, r.Shutdown())

		next := onSmallVolume(t, r.disk.PowerLoss(), r.clock)
		defer next.Close()
		next.deliverAll(n)
	})
}

func TestTheRoomForACheckpointCountsTheErrorsOfDeliveries(t *testing.T) {
	sizeAfter := func(failure string) int64 {
		r := onSmallVolume(t, simdisk.New(1), clocktest.New())
		defer r.Close()
		r.must(put("a", "", time.Second))
		r.clock.Advance(time.Second)
		claimed, err := r.Claim(t.Context(), storetest.UpTo(1))
		require.NoError(t, err)
		require.NoError(t, storetest.Settle(t.Context(), r, claimed[0], store.Outcome{Kind: store.GiveUp, Failure: failure}))
		r.must(put("b", "", time.Hour)) // an event counts once it is committed
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.essentialSize() + eventsSize(r.feed.Size())
	}
	assert.EqualValues(t, 2*400, sizeAfter(strings.Repeat("x", 500))-sizeAfter(strings.Repeat("x", 100)), "in the delivery, and in its event")
}

func TestAProgramThatWaitsForRoomOnDiskDoesNotSpin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config, disk := configFor(policies.NoAdd), simdisk.New(1)
		config.Slots, config.MaxPending, config.Program, config.Hooks.OnTimeout = 0, 10_000, true, store.Callback
		disk.SetCapacity(volume)
		r := openRig(t, config, disk, clocktest.New())
		defer r.Close()
		n := r.fill("a")
		r.advance(time.Second)
		claimed, err := r.Claim(t.Context(), storetest.UpTo(n))
		require.NoError(t, err)
		require.Less(t, len(claimed), n)

		r.due.Store(false)
		_, err = r.Claim(t.Context(), storetest.UpTo(n))
		require.NoError(t, err)
		assert.False(t, r.due.Load())
	})
}
