package journal_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/simdisk"
)

// addPatiently tries again after a compaction, as Reserve advises.
func (c *counter) addPatiently() error {
	_, err := c.add()
	if journal.IsFull(err) {
		synctest.Wait()
		_, err = c.add()
	}
	return err
}

// crowd has another program take all free room, and each byte that comes free later.
func crowd(disk *simdisk.Disk) {
	disk.SetCapacity(disk.Used())
	disk.Before(func(simdisk.Call) error { disk.SetCapacity(disk.Used()); return nil })
}

func TestEntriesThatAddNoLiveDataGoOnHoweverFullTheDiskIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		c := open(t, journal.Config{Dir: disk, Slack: 64 << 10})
		c.mustAdd(t, 20)
		synctest.Wait()
		crowd(disk)
		for i := range 2000 {
			require.NoError(t, c.addPatiently(), "entry %d", i)
		}
		assert.Greater(t, c.status().Compactions, uint64(20))
		assert.True(t, c.status().Up)
		require.NoError(t, c.Close())
		assert.Equal(t, uint64(2020), countOn(t, disk.PowerLoss()))
	})
}

func TestLiveDataIsRefusedWhileThereIsStillRoomToCompactIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const capacity = 100_000
		disk := simdisk.New(1)
		disk.SetCapacity(capacity)
		c := open(t, journal.Config{Dir: disk, Slack: 64 << 10})
		c.growth = 100
		var err error
		for err == nil {
			err = c.addPatiently()
		}
		assert.True(t, journal.IsFull(err))
		assert.Greater(t, int64(c.n)*c.growth, int64(capacity/4), "as the manual has it")
		assert.Equal(t, c.n, c.Committed(), "the refused entry was not appended")
		assert.False(t, c.status().Up)
		assert.Zero(t, c.status().FailedCompactions)

		restarted := disk.Kill()
		restarted.SetCapacity(0)
		require.NoError(t, open(t, journal.Config{Dir: restarted}).Close(), "a start needs no room")

		disk.SetCapacity(capacity + 1000)
		assert.True(t, c.status().Up)
		require.NoError(t, c.addPatiently())
		require.NoError(t, c.Close())
		assert.Equal(t, c.n, countOn(t, disk.PowerLoss()))
		assert.Equal(t, 1, strings.Count(c.log.String(), "cannot grow"))
	})
}

func TestACheckpointCommitsTheEntriesThatTheLogHasNoRoomFor(t *testing.T) {
	inBothModes(t, func(t *testing.T, every time.Duration) {
		disk := simdisk.New(1)
		c := open(t, journal.Config{Dir: disk, Slack: 64 << 10, SyncEvery: every})
		c.mustAdd(t, 3)
		c.clock.Advance(time.Second)
		synctest.Wait()
		disk.SetCapacity(disk.Used())
		survivors := map[uint64]bool{}
		var mu sync.Mutex // guards survivors, as the writer and the compaction both call
		disk.Before(func(simdisk.Call) error {
			mu.Lock()
			defer mu.Unlock()
			for range 5 {
				committed, n := c.Committed(), countOn(t, disk.PowerLoss())
				survivors[n] = true
				assert.True(t, n > 3 || committed == 3)
			}
			return nil
		})
		c.mu.Lock()
		entry := c.force(500)
		c.mu.Unlock()
		synctest.Wait()
		disk.Before(nil)
		assert.Equal(t, entry, c.Committed())
		assert.Equal(t, map[uint64]bool{3: true, 503: true}, survivors)
		c.mustAdd(t, 1)
		require.NoError(t, c.Close())
		assert.Equal(t, uint64(504), countOn(t, disk.PowerLoss()))
	})
}

func TestOnAFullDiskACompactionThatWasCutShortIsFollowedByAnother(t *testing.T) {
	for _, at := range []string{"open 0000000002.log", "rename checkpoint.spare"} { // before its cut, and after
		synctest.Test(t, func(t *testing.T) {
			disk, config := simdisk.New(1), journal.Config{Slack: 64 << 10}
			config.Dir = disk
			c := open(t, config)
			c.growth = 20
			c.mustAdd(t, 100)
			c.growth = 0
			synctest.Wait()
			var first atomic.Pointer[simdisk.Disk]
			disk.Before(func(call simdisk.Call) error {
				if call.Op+" "+call.Name == at {
					first.CompareAndSwap(nil, disk.Kill())
				}
				return nil
			})
			c.Compact()
			require.NoError(t, c.Close())

			killed := first.Load()
			killed.SetCapacity(killed.Used())
			config.Dir = killed
			c = open(t, config)
			for i := range 500 {
				require.NoError(t, c.addPatiently(), "entry %d", i)
			}
			require.NoError(t, c.Close())
			assert.Equal(t, uint64(600), countOn(t, killed))
		})
	}
}

func TestAJournalThatKeptNoRoomGoesOnWhenALittleComesFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first := simdisk.New(1)
		c := open(t, journal.Config{Dir: first, Slack: 1 << 20})
		c.mustAdd(t, 1000)
		require.NoError(t, c.Close())
		files := crashed(t, first)
		for name, data := range files {
			files[name] = framesOf(data)
		}
		disk := diskWith(t, files)
		disk.SetCapacity(disk.Used())

		c = open(t, journal.Config{Dir: disk, Slack: 64 << 10})
		c.SetLive(100, 0) // as an owner does at its start
		for range 100 {
			require.True(t, journal.IsFull(c.addPatiently()))
			c.clock.Advance(time.Second)
		}
		synctest.Wait()
		disk.SetCapacity(disk.Used() + 6000)
		c.clock.Advance(time.Second)
		synctest.Wait()
		for i := range 100 {
			require.NoError(t, c.addPatiently(), "entry %d", i)
		}
		require.NoError(t, c.Close())
		assert.Equal(t, uint64(1100), countOn(t, disk))
		assert.Equal(t, 1, strings.Count(c.log.String(), "cannot be compacted"))
	})
}

func TestWhileOldFilesAreRemovedLiveDataStillNeedsRoomForTwoCheckpoints(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		c := open(t, journal.Config{Dir: disk, Slack: 64 << 10})
		c.mustAdd(t, 20)
		synctest.Wait()
		disk.SetCapacity(disk.Used() + 140_000)
		var err error
		disk.Before(func(call simdisk.Call) error {
			if strings.EqualFold(call.Op, "remove") && strings.HasSuffix(call.Name, ".log") {
				_, err = c.Reserve(100_000, 100_000)
			}
			return nil
		})
		c.Compact()
		synctest.Wait()
		assert.True(t, journal.IsFull(err), "got %v", err)
		disk.Before(nil)
		require.NoError(t, c.addPatiently())
		require.NoError(t, c.Close())
	})
}

func TestACompactionThatIsAskedForFollowsTheRetryOfAnEarlierOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		c := open(t, journal.Config{Dir: disk})
		synctest.Wait()
		disk.Before(func(call simdisk.Call) error {
			if strings.EqualFold(call.Op, "sync") && strings.Contains(call.Name, "checkpoint") {
				return assert.AnError
			}
			return nil
		})
		c.Compact()
		synctest.Wait()
		disk.Before(nil)
		c.Compact()
		c.clock.Advance(time.Second)
		synctest.Wait()
		assert.EqualValues(t, 2, c.status().Compactions, "the retry has the state as it was before the second call")
		require.NoError(t, c.Close())
	})
}
