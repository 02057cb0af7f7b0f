package backup

import (
	"io"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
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
	m := &Manager{Config: Config{Dir: t.TempDir(), Clock: later}}
	require.NoError(t, m.write(m.nextName(), func(io.Writer) error { return nil }))
	m.Clock = clocktest.New()
	assert.Equal(t, "backup-20300101T010000.001Z.snapshot", m.nextName())
}
