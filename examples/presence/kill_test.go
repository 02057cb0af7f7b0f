package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/durable"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

var kills = flag.Int("kills", 8, "how often the kill test kills a replica")

const devices = 40

func keyOf(i int) string { return fmt.Sprint("t/", i) }

// noting returns a monitor whose notices take a while, go to a file that all replicas share, and sometimes fail afterwards.
func noting(ctx context.Context, redis, record string) (*monitor, error) {
	file, err := os.OpenFile(record, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return nil, err
	}
	m := &monitor{clock: clock.New(), notify: func(_ context.Context, key string, s status) error {
		<-time.After(rand.N(10 * time.Millisecond))
		if _, err := fmt.Fprintln(file, key, s); err != nil || rand.N(30) == 0 {
			return errors.Join(err, errors.New("the answer was lost"))
		}
		return nil
	}}
	return m, m.start(ctx, durable.Options[device]{Redis: redis, Logger: slog.New(slog.DiscardHandler)})
}

// replica is what the test binary is when the kill test starts it. Its devices beat so seldom that they keep going down.
func replica(redis, record string) error {
	m, err := noting(context.Background(), redis, record)
	for i := 1; i < 30_000 && err == nil; i++ {
		<-time.After(2 * time.Millisecond)
		if err = m.heartbeat(context.Background(), keyOf(rand.N(devices)), 20*time.Millisecond); i%50 == 0 {
			fmt.Println("beating")
		}
	}
	return err
}

func TestEveryDevicesLastNoticeIsRightWhileReplicasAreKilled(t *testing.T) {
	testproc.Slow(t)
	redis, record := testproc.StartRedis(t).URL(), filepath.Join(t.TempDir(), "notices")
	self, err := os.Executable()
	require.NoError(t, err)
	var running [2]*testproc.Process
	for i := range *kills + 2 {
		if victim := running[i%2]; victim != nil {
			victim.Await(t, "beating", 2+i%3)
			victim.Kill()
		}
		if i < *kills {
			running[i%2] = testproc.Start(t, exec.Command(self, "replica", redis, record))
		}
	}

	// Now every second device stays up, and the others go down.
	m, err := noting(t.Context(), redis, record)
	require.NoError(t, err)
	defer func() { assert.NoError(t, m.Close(context.Background())) }()
	want := map[string]status{}
	for i := range devices {
		want[keyOf(i)] = []status{up, down}[i%2]
		require.NoError(t, m.heartbeat(t.Context(), keyOf(i), 20*time.Millisecond))
	}
	testproc.Eventually(t, func() bool {
		for i := 0; i < devices; i += 2 {
			require.NoError(t, m.heartbeat(t.Context(), keyOf(i), time.Hour))
		}
		for e, err := range m.List(t.Context(), "") {
			if err != nil || e.Overdue || e.Value.Status != want[e.Key] || want[e.Key] == up && e.Value.Patience != time.Hour {
				return false
			}
		}
		stats, err := m.Stats(t.Context())
		return err == nil && stats.Waiting == 0
	})

	text, err := os.ReadFile(record)
	require.NoError(t, err)
	last, notices := map[string]status{}, strings.Fields(string(text))
	for i := 0; i < len(notices); i += 2 {
		last[notices[i]] = status(notices[i+1])
	}
	assert.Equal(t, want, last)
	t.Log(len(notices)/2, "notices")
}
