package memstore

import (
	"log/slog"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/policies"
)

// steppedClock has real time, whose wall clock can be stepped, and fake timers.
type steppedClock struct {
	clock.Clock
	step atomic.Int64
}

func (c *steppedClock) Now() time.Time {
	step := time.Duration(c.step.Load())
	now := time.Now().Add(step)
	// No function of package time moves the two readings apart.
	(*struct {
		wall      uint64
		monotonic time.Duration
	})(unsafe.Pointer(&now)).monotonic -= step
	return now
}

func TestAfterAStepOfTheWallClockARestartKeepsTheTimeThatIsLeft(t *testing.T) {
	for _, step := range []time.Duration{8 * time.Hour, -8 * time.Hour} {
		for _, end := range []string{"crash", "stop"} {
			timers, disk := clocktest.New(), simdisk.New(1)
			clk := &steppedClock{Clock: timers}
			open := func() *Store {
				s, recovered, err := Open(Config{configFor(policies.NoAdd), Options{Journal: journal.Config{Dir: disk}}, clk, slog.New(slog.DiscardHandler)})
				require.NoError(t, err)
				require.NoError(t, s.Start(recovered.Snapshot, false))
				t.Cleanup(s.Close)
				return s
			}
			s := open()
			_, err := s.Do(t.Context(), put("k", "1", time.Hour))
			require.NoError(t, err)
			changes := s.Changes()
			if clk.step.Store(int64(step)); end == "crash" {
				timers.Advance(time.Second)
			} else {
				s.Close()
			}
			assert.Greater(t, s.Changes(), changes)

			disk = disk.PowerLoss()
			got := open().Get("k")
			require.True(t, got.Found, "%v, %s", step, end)
			assert.WithinDuration(t, got.Now.Add(time.Hour), got.Item.Deadline, time.Minute)
		}
	}
}
