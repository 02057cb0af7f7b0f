package memstore

import (
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/hostclock"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/policies"
)

func TestAfterAStepOfTheWallClockARestartKeepsTheTimeThatIsLeft(t *testing.T) {
	for _, step := range []time.Duration{8 * time.Hour, -8 * time.Hour} {
		for _, end := range []string{"crash", "stop"} {
			clk, disk := hostclock.New(), simdisk.New(1)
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
			if clk.Step(step); end == "crash" {
				clk.Advance(time.Second)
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
