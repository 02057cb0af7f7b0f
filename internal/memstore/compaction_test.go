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
)

func TestClosingAsACompactionStartsLosesNothing(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.must(put("kept", "1", time.Hour))
		var started atomic.Bool
		proceed := make(chan struct{})
		synctest.Wait()
		r.disk.Before(func(call simdisk.Call) error {
			if call.Op == "rename" && call.Name == "log.spare" && !started.Swap(true) {
				<-proceed
			}
			return nil
		})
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
		r.disk.Before(func(call simdisk.Call) error {
			if call.Op == "rename" && call.Name == "checkpoint.spare" {
				return syscall.EIO
			}
			return nil
		})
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
			require.NoError(t, r.restore(value, "0", "1", "2", "3", "4", "5"))
			synctest.Wait()
			for i := range items / 2 {
				r.must(put(strconv.Itoa(i), value, time.Hour))
			}
		}
		assert.Less(t, peak.Load(), int64(4*items*size+5*slack))
	})
}
