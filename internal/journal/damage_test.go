package journal_test

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/simdisk"
)

const segment = "0000000001.log"

// written returns a directory with ten entries in one segment, each synced by itself.
func written(t testing.TB) *simdisk.Disk {
	disk := simdisk.New(1)
	c := open(t, journal.Config{Dir: disk, Slack: 4800})
	c.mustAdd(t, 10)
	require.NoError(t, c.Close())
	return disk
}

func contents(t testing.TB, dir journal.Dir) map[string]string {
	names, err := dir.List()
	require.NoError(t, err)
	files := map[string]string{}
	for _, name := range names {
		file, err := dir.Open(name)
		require.NoError(t, err)
		data, err := io.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64))
		require.NoError(t, err)
		files[name] = string(data)
	}
	return files
}

// crashed returns the checkpoints and logs, without the spares and the marks.
func crashed(t testing.TB, dir journal.Dir) map[string]string {
	files := contents(t, dir)
	maps.DeleteFunc(files, func(name, _ string) bool {
		return strings.HasSuffix(name, ".spare") || strings.HasSuffix(name, ".closed") || name == "started"
	})
	return files
}

// framesOf leaves out the padding.
func framesOf(file string) string { return strings.TrimRight(file, "\x00") }

func diskWith(t testing.TB, files map[string]string) *simdisk.Disk {
	disk := simdisk.New(1)
	for name, data := range files {
		file, err := disk.Create(name)
		require.NoError(t, err)
		_, err = file.WriteAt([]byte(data), 0)
		require.NoError(t, err)
	}
	return disk
}

func TestABadByteInAnyEntryStopsTheStartAndNamesItsFrame(t *testing.T) {
	whole := crashed(t, written(t))
	for name, data := range whole {
		end := len(framesOf(data))
		if name == segment {
			end = strings.Index(data, string(entryFor(10))) + len(entryFor(10))
		}
		for at := range end {
			files := maps.Clone(whole)
			files[name] = data[:at] + string([]byte{data[at] ^ 0x40}) + data[at+1:]
			disk := diskWith(t, files)
			_, _, err := read(journal.Config{Dir: disk})
			require.ErrorIs(t, err, journal.ErrDamaged, "%s at %d", name, at)
			found := regexp.MustCompile(`/disk/` + name + ` at offset (\d+): `).FindStringSubmatch(err.Error())
			require.NotNil(t, found, err)
			offset, _ := strconv.Atoi(found[1])
			require.True(t, offset <= at && at < offset+130, "%v, for a bad byte at %d", err, at)
			require.Equal(t, files, contents(t, disk))
		}
	}
}

func TestATornTailIsCutWithALogLine(t *testing.T) {
	whole := crashed(t, written(t))
	last := strings.Index(whole[segment], string(entryFor(10)))
	for _, tail := range []string{"", "\x00\x00\x00", "garbage", strings.Repeat("\x00", 999) + "late", whole[segment]} {
		files := maps.Clone(whole)
		files[segment] = whole[segment][:last+3] + tail
		disk := diskWith(t, files)
		c := open(t, journal.Config{Dir: disk, Slack: 4800})
		assert.Equal(t, uint64(9), c.n)
		c.mustAdd(t, 2)
		require.NoError(t, c.Close())
		assert.Contains(t, c.log.String(), fmt.Sprintf(`torn tail, which a crash left" file=/disk/%s offset=%d`, segment, last-24))

		c = open(t, journal.Config{Dir: disk})
		require.NoError(t, c.Close())
		assert.Equal(t, uint64(11), c.n)
		assert.Empty(t, c.log.String())
	}
}

func TestAfterACleanStopAnyLossIsDamage(t *testing.T) {
	whole := contents(t, written(t))
	data := whole[segment]
	for size := range strings.Index(data, string(entryFor(10))) + len(entryFor(10)) {
		for _, tail := range []string{"", strings.Repeat("\x00", len(data)-size)} {
			files := maps.Clone(whole)
			files[segment] = data[:size] + tail
			_, _, err := read(journal.Config{Dir: diskWith(t, files)})
			require.ErrorIs(t, err, journal.ErrDamaged, "cut to %d", size)
			require.ErrorContains(t, err, segment)
		}
	}
	for name := range crashed(t, written(t)) {
		delete(whole, name)
		_, _, err := read(journal.Config{Dir: diskWith(t, whole)})
		require.ErrorContains(t, err, "the file is missing")
	}
}

func TestAJournalHasAPositionOnlyWhileItIsAsACleanStopLeftIt(t *testing.T) {
	disk := written(t)
	closed, exists := journal.Position(disk)
	require.True(t, exists)
	c, found, err := read(journal.Config{Dir: disk, Slack: 4800})
	require.NoError(t, err)
	assert.NotEmpty(t, closed)
	assert.Equal(t, closed, found.Position())

	disk.Before(func(call simdisk.Call) error {
		return map[string]error{"checkpoint.spare": syscall.EIO}[call.Name]
	})
	_, err = found.Replace(c.entries(), c.state)
	require.ErrorIs(t, err, syscall.EIO)
	disk.Before(nil)
	c, found, err = read(journal.Config{Dir: disk, Slack: 4800})
	require.NoError(t, err)
	assert.Equal(t, closed, found.Position(), "after a start that failed")

	require.NoError(t, c.start(found))
	c.mustAdd(t, 1)
	running, _ := journal.Position(disk.PowerLoss())
	assert.Empty(t, running)
	files := contents(t, disk)
	require.NoError(t, c.Close())

	files[closed] = "" // as a release that does not know the mark leaves it
	_, found, err = read(journal.Config{Dir: diskWith(t, files)})
	require.NoError(t, err)
	assert.Empty(t, found.Position())
}

// threeSegments returns a checkpoint and three segments with entries, as compactions that find no room leave them.
func threeSegments(t *testing.T) (files map[string]string) {
	synctest.Test(t, func(t *testing.T) {
		disk := simdisk.New(1)
		c := open(t, journal.Config{Dir: disk})
		disk.Before(func(call simdisk.Call) error {
			if call.Op == "rename" && strings.Contains(call.Name, "checkpoint") {
				return syscall.ENOSPC
			}
			return nil
		})
		for want := range uint64(2) {
			for c.status().FailedCompactions == want {
				c.mustAdd(t, 1)
				c.clock.Advance(time.Second / 4)
				synctest.Wait()
			}
		}
		c.mustAdd(t, 1)
		require.NoError(t, c.Close())
		disk.Before(nil)
		assert.Equal(t, c.n, countOn(t, disk))
		files = crashed(t, disk)
	})
	require.Len(t, files, 4)
	return files
}

func TestAFileThatIsMissingOrCutShortStopsTheStart(t *testing.T) {
	whole := threeSegments(t)
	accept := func([]byte) error { return nil } // so that only the journal can tell
	for name, data := range whole {
		files := maps.Clone(whole)
		delete(files, name)
		_, err := journal.Read(journal.Config{Dir: diskWith(t, files)}, accept)
		require.ErrorContains(t, err, name+" at offset 0: the file is missing")
		if name == "0000000003.log" {
			continue
		}
		for size := range len(framesOf(data)) {
			files[name] = data[:size]
			_, err := journal.Read(journal.Config{Dir: diskWith(t, files)}, accept)
			require.ErrorContains(t, err, name+" at offset", "cut to %d", size)
		}
	}
}

func TestSalvageSkipsOnlyTheBadFrameAndKeepsTheFile(t *testing.T) {
	files := contents(t, written(t))
	files[segment] = strings.Replace(files[segment], "+4 ", "+! ", 1)
	disk := diskWith(t, files)
	var got []string
	found, err := journal.Read(journal.Config{Dir: disk, Salvage: true, Logger: slog.New(slog.DiscardHandler)}, func(entries []byte) error {
		got = append(got, strings.Fields(string(entries))[0])
		return nil
	})
	require.NoError(t, err)
	assert.Equal(t, "=0 +1 +2 +3 +5 +6 +7 +8 +9 +10", strings.Join(got, " "))
	require.False(t, found.Whole())
	c := &counter{n: 10}
	require.NoError(t, c.start(found))
	require.NoError(t, c.Close())
	assert.Equal(t, uint64(10), countOn(t, disk))
	assert.Equal(t, files[segment], contents(t, disk)[segment+".damaged"])
}

func TestALaterVersionIsNotSalvaged(t *testing.T) {
	files := contents(t, written(t))
	files[segment] = strings.Replace(files[segment], "journal 1", "journal 2", 1)
	_, _, err := read(journal.Config{Dir: diskWith(t, files), Salvage: true})
	require.ErrorContains(t, err, segment+": it has version 2, and this release reads version 1")
}

// FuzzRead holds that any files are read or refused as damaged, and that what is read can be continued.
func FuzzRead(f *testing.F) {
	whole := contents(f, written(f))
	f.Add(whole["0000000001.checkpoint"], framesOf(whole[segment]), "", false)
	f.Add(whole["0000000001.checkpoint"], whole[segment][:200], "cacher-journal 1\n", true)
	f.Fuzz(func(t *testing.T, checkpoint, first, second string, salvage bool) {
		files := map[string]string{"0000000001.checkpoint": checkpoint, segment: first, "0000000002.log": second}
		maps.DeleteFunc(files, func(_, data string) bool { return data == "" })
		disk := diskWith(t, files)
		c, found, err := read(journal.Config{Dir: disk, Salvage: salvage, Slack: 4800})
		require.Equal(t, files, contents(t, disk))
		if err != nil {
			require.True(t, errors.Is(err, journal.ErrDamaged) && !salvage || strings.Contains(err.Error(), "it has version"), err)
			return
		}
		require.NoError(t, c.start(found))
		c.mustAdd(t, 1)
		require.NoError(t, c.Close())
		require.Equal(t, c.n, countOn(t, disk))
	})
}
