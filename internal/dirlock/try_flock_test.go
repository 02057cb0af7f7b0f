//go:build linux || darwin

package dirlock

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnANetworkTheLockExcludesAnotherHostAndAnEarlierRelease(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, fileName)
	for _, path := range []string{file, dir} { // all that the one sees, and all that the other takes
		lock, err := try(dir, true)
		require.NoError(t, err)
		_, err = flock(os.Open(path))
		require.ErrorIs(t, err, ErrHeld)
		require.NoError(t, lock.Close())

		other, err := flock(os.Open(path))
		require.NoError(t, err)
		_, err = try(dir, true)
		require.ErrorIs(t, err, ErrHeld)
		require.NoError(t, other.Close())
	}
	require.False(t, Held(dir))
}
