package memstore

import (
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/store"
)

func TestClosingAsACompactionStartsLosesNothing(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.must(put("kept", "1", time.Hour))
		var started atomic.Bool
		proceed := make(chan struct{})
		synctest.Wait()
		r.disk.Before = func(call simdisk.Call) error {
			if call.Op == "create" && !started.Swap(true) {
				<-proceed
			}
			return nil
		}
		for !started.Load() {
			r.must(put("garbage", strings.Repeat("x", 200), time.Hour))
			synctest.Wait()
		}
		closed := make(chan error)
		go func() { closed <- r.Shutdown() }()
		synctest.Wait()
		close(proceed)
		require.NoError(t, <-closed)

		next := openRig(t, r.config, r.disk.PowerLoss(), r.clock)
		defer next.Close()
		assert.True(t, next.Get("kept").Found)
	})
}

func TestCompactionsThatFailLeaveOnlyAFewBytesEach(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		synctest.Wait()
		r.disk.Before = func(call simdisk.Call) error {
			if call.Op == "create" && strings.Contains(call.Name, "checkpoint") {
				return syscall.ENOSPC
			}
			return nil
		}
		for r.JournalStatus().FailedCompactions == 0 {
			r.must(put("garbage", strings.Repeat("x", 200), time.Hour))
			synctest.Wait()
		}
		before := r.disk.Used()
		for r.JournalStatus().FailedCompactions <= 20 {
			r.advance(time.Minute)
		}
		assert.Less(t, r.disk.Used()-before, int64(20*150))
	})
}

func TestRestoresKeepToTheBoundOnTheFiles(t *testing.T) {
	const items, size = 6, 100_000
	withRig(t, func(t *testing.T, r *rig) {
		var peak atomic.Int64
		r.beforeSync(func() error { peak.Store(max(peak.Load(), r.disk.Used())); return nil })
		value := strings.Repeat("x", size)
		for range 3 {
			d, err := r.NewDraft()
			require.NoError(t, err)
			for i := range items {
				d.Put(strconv.Itoa(i), store.NewValue([]byte(value), store.Text), time.Hour)
			}
			require.NoError(t, d.Commit())
			synctest.Wait()
			for i := range items / 2 {
				r.must(put(strconv.Itoa(i), value, time.Hour))
			}
		}
		assert.Less(t, peak.Load(), int64(3*items*size+5*12_000))
	})
}
