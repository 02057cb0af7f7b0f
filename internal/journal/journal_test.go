package journal_test

import (
	"bytes"
	"iter"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/simdisk"
)

func TestThoseWhoAppendDuringASyncShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		c := open(t, journal.Config{Dir: disk, Slack: 1 << 20})
		syncs, proceed := 0, make(chan struct{})
		disk.Before(func(call simdisk.Call) error {
			if call.Op == "sync" {
				syncs++
				<-proceed
			}
			return nil
		})
		for range 50 {
			go func() { _, _ = c.add() }()
			synctest.Wait()
		}
		assert.Zero(t, c.Committed())
		close(proceed)
		synctest.Wait()
		assert.Equal(t, uint64(50), c.Committed())
		assert.Equal(t, 2, syncs)
		require.NoError(t, c.Close())
	})
}

func TestUnderSyncEveryASlowSyncHoldsNoCommitUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk, proceed := simdisk.New(1), make(chan struct{})
		c := open(t, journal.Config{Dir: disk, Slack: 1 << 20, SyncEvery: time.Second})
		disk.Before(func(call simdisk.Call) error {
			if call.Op == "sync" {
				<-proceed
			}
			return nil
		})
		c.mustAdd(t, 1)
		c.clock.Advance(time.Second)
		synctest.Wait()
		c.mustAdd(t, 5)
		assert.Equal(t, uint64(6), countOn(t, disk.Kill()))
		close(proceed)
		require.NoError(t, c.Close())
	})
}

func TestALargeEntryKeepsItsPlaceAmongSmallOnes(t *testing.T) {
	dir, err := journal.OpenDir(t.TempDir())
	require.NoError(t, err)
	defer dir.Close()
	c := open(t, journal.Config{Dir: dir, Slack: 64 << 20})
	var want []byte
	var spare []byte
	for i, size := range []int{3, 1 << 20, 5, 64 << 10, 64 << 10, 1} {
		entry := append(spare, bytes.Repeat([]byte{byte('a' + i)}, size)...)
		want = append(want, entry...)
		spare = c.Append(entry, nil, nil)
	}
	require.NoError(t, c.Close())
	var got []byte
	_, err = journal.Read(journal.Config{Dir: dir}, func(entries []byte) error { got = append(got, entries...); return nil })
	require.NoError(t, err)
	assert.True(t, bytes.Equal(append([]byte("=0 \n"), want...), got))
}

func TestAFailedSyncIsReportedUntilTheDiskWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk, failure := simdisk.New(1), error(syscall.EIO)
		c := open(t, journal.Config{Dir: disk})
		disk.Before(func(call simdisk.Call) error {
			if call.Op == "sync" {
				return failure
			}
			return nil
		})
		for range 3 {
			_, err := c.add()
			require.ErrorIs(t, err, syscall.EIO)
			c.clock.Advance(time.Second)
			synctest.Wait()
		}
		assert.Equal(t, uint64(1), c.n, "only the first was appended")
		assert.Zero(t, c.Committed())
		assert.False(t, c.status().Up)
		failure = nil
		c.clock.Advance(time.Second)
		synctest.Wait()
		assert.Equal(t, 1, c.recoveries)
		assert.Equal(t, uint64(1), countOn(t, disk.PowerLoss()))
		failure = syscall.EIO
		require.ErrorIs(t, c.Close(), syscall.EIO)
	})
}

func TestTheFilesStayBoundedWhenEntriesOutrunACompaction(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const slack = 4800
		disk := simdisk.New(1)
		c := open(t, journal.Config{Dir: disk, Slack: slack})
		proceed, throttled, peak := make(chan struct{}), 0, int64(0)
		c.during = func() { <-proceed }
		for range 3000 {
			if over := c.Throttle(); over != nil {
				throttled++
				proceed <- struct{}{}
				<-over
			}
			c.mustAdd(t, 1)
			synctest.Wait()
			peak = max(peak, disk.Used())
		}
		close(proceed)
		assert.Greater(t, throttled, 10)
		assert.Less(t, peak, int64(5*slack))
		require.NoError(t, c.Close())
		assert.Equal(t, uint64(3000), countOn(t, disk))
	})
}

func TestAnEstimateThatIsTooLowDoesNotCompactForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, found, err := read(journal.Config{Dir: simdisk.New(1)})
		require.NoError(t, err)
		large := slices.Values([][]byte{make([]byte, 100*slack)})
		j, err := found.Replace(large, func(cut func()) iter.Seq[[]byte] { cut(); return large })
		require.NoError(t, err)
		for range 3 {
			j.SetLive(10, 0)
			synctest.Wait()
		}
		assert.Equal(t, uint64(1), j.Status().Compactions)
		require.NoError(t, j.Close())
	})
}
