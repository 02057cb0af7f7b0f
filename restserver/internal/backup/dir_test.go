package backup

import (
	"io"
	"log/slog"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestFailedWriteLeavesNoFile(t *testing.T) {
	m := &Manager{Config: Config{Dir: t.TempDir()}}
	require.ErrorIs(t, m.write("name", func(w io.Writer) error {
		_, _ = io.WriteString(w, "half")
		return syscall.ENOSPC
	}), syscall.ENOSPC)
	left, err := os.ReadDir(m.Dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestNamesSortByAgeEvenIfTheClockStepsBack(t *testing.T) {
	later := clocktest.New()
	later.Advance(time.Hour)
	m := &Manager{Config: Config{Dir: t.TempDir(), Clock: later}, syncDir: syncDir}
	require.NoError(t, m.write(m.nextName(), func(io.Writer) error { return nil }))
	m.Clock = clocktest.New()
	assert.Equal(t, "backup-20300101T010000.001Z.snapshot", m.nextName())
}

func TestADirectoryThatCannotBeSyncedStillGetsBackupsAndIsPruned(t *testing.T) {
	s, recovered, err := memstore.Open(memstore.Config{Config: store.Config{MaxBytes: 1}})
	require.NoError(t, err)
	defer s.Close()
	m, err := Open(Config{Dir: t.TempDir(), Interval: time.Hour, Keep: 1, Store: s, Clock: clocktest.New(), Logger: slog.New(slog.DiscardHandler)}, recovered)
	require.NoError(t, err)
	defer m.Close()
	for _, refusal := range []error{syscall.EINVAL, syscall.ENOTSUP} {
		m.syncDir = func(path string) error { return &os.PathError{Op: "sync", Path: path, Err: refusal} }
		_, err = m.Save()
		require.NoError(t, err)
	}
	left, err := m.List()
	require.NoError(t, err)
	assert.Len(t, left, 1)

	m.syncDir = func(string) error { return syscall.EIO }
	_, err = m.Save()
	require.ErrorIs(t, err, syscall.EIO)
}
