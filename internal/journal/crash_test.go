package journal_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// life is one process on a disk, which is checked for a crash before each of its calls.
type life struct {
	disk  *simdisk.Disk
	every time.Duration
	// fault decides each call's result. It has the call's number, and a name for its purpose.
	fault func(n int, purpose string) error
	// watched, if set, picks the calls at which to crash.
	watched func(n int) bool
	// atKill gets the disk as a kill would leave it, and what must then survive a power loss.
	atKill func(disk *simdisk.Disk, safe uint64)

	mu          sync.Mutex // guards the fields below
	shown, safe uint64     // what has been acknowledged; what of that no power loss may take
	calls       int
	renamed     string
	broken      error
}

func (l *life) check(disk *simdisk.Disk, least uint64, crash string) {
	c, _, err := read(journal.Config{Dir: disk})
	if err == nil && c.n < least {
		err = fmt.Errorf("only %d of %d entries are left", c.n, least)
	}
	if err != nil && l.broken == nil {
		l.broken = fmt.Errorf("%s before call %d: %w", crash, l.calls, err)
	}
}

// crash needs mu.
func (l *life) crash() {
	if l.broken != nil || l.watched != nil && !l.watched(l.calls) {
		return
	}
	l.check(l.disk.Kill(), l.shown, "kill")
	for range 3 {
		l.check(l.disk.PowerLoss(), l.safe, "power loss")
	}
	if l.atKill != nil && l.broken == nil {
		l.atKill(l.disk.Kill(), l.safe)
	}
}

func (l *life) before(call simdisk.Call) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.calls++
	l.crash()
	if call.Op == "rename" {
		l.renamed = call.Name
	}
	if call.Op == "syncdir" && strings.HasSuffix(call.Site, "create") {
		call.Name = l.renamed
	}
	return l.fault(l.calls, fmt.Sprint(call.Op, " ", strings.TrimLeft(call.Name, "0123456789"), " in ", call.Site))
}

func (l *life) show(n uint64, synced bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shown = max(l.shown, n)
	if synced {
		l.safe = max(l.safe, n)
	}
	l.crash()
}

// live needs a synctest bubble. It returns the first broken promise.
func (l *life) live(entries int) error {
	l.disk.Before(l.before)
	var c *counter
	for tries := 0; c == nil || c.Journal == nil; tries++ {
		next, found, err := read(journal.Config{Dir: l.disk, SyncEvery: l.every})
		if err == nil {
			c, err = next, next.start(found)
		}
		if err != nil && tries > 0 {
			return cmp.Or(l.broken, err)
		}
	}
	l.show(c.n, true) // a start shows what it has read
	add := func() {
		if n, err := c.add(); err == nil {
			l.show(n, l.every == 0)
		}
	}
	c.during = add
	for i := range entries {
		add()
		synctest.Wait()
		if i%3 < 2 && c.Err() == nil {
			continue
		}
		acknowledged := l.shown
		for range 2 { // the sync that is due, and the next try if that fails
			c.clock.Advance(time.Second)
			synctest.Wait()
		}
		if !c.status().Up {
			l.broken = cmp.Or(l.broken, errors.New("the journal has not recovered"))
		}
		l.show(acknowledged, true)
	}
	compactions := c.status().Compactions
	if c.Close() == nil {
		l.watched = nil
		l.show(c.n, true)
	}
	if entries > 20 && compactions < 2 {
		return errors.New("too few compactions")
	}
	return l.broken
}

// twoLives has a second process start from a kill at each call of the first.
func twoLives(every time.Duration, fault func(int, string) error) error {
	first := life{disk: simdisk.New(1), every: every, fault: fault}
	var next []*life
	first.atKill = func(disk *simdisk.Disk, safe uint64) {
		next = append(next, &life{disk: disk, every: every, fault: fault, safe: safe})
	}
	err := first.live(11)
	for _, second := range next {
		if err == nil {
			err = second.live(2)
		}
	}
	return err
}

func inBothModes(t *testing.T, test func(t *testing.T, every time.Duration)) {
	for _, every := range []time.Duration{0, time.Second} {
		t.Run(fmt.Sprint("sync every ", every), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, every) })
		})
	}
}

func TestNoCrashLosesACommittedEntryAndEachSyncIsNeededForThat(t *testing.T) {
	inBothModes(t, func(t *testing.T, every time.Duration) {
		syncs := map[string]bool{}
		require.NoError(t, twoLives(every, func(_ int, purpose string) error {
			if strings.HasPrefix(purpose, "sync") {
				syncs[purpose] = true
			}
			return nil
		}))
		assert.GreaterOrEqual(t, len(syncs), 8)
		for _, removed := range slices.Sorted(maps.Keys(syncs)) {
			err := twoLives(every, func(_ int, purpose string) error {
				if purpose == removed {
					return simdisk.ErrSkip
				}
				return nil
			})
			assert.Error(t, err, "nothing is lost without the %s", removed)
			t.Logf("without the %s: %v", removed, err)
		}
	})
}

func TestAFailureOfAnyCallLosesNothingAndPasses(t *testing.T) {
	testproc.Slow(t)
	inBothModes(t, func(t *testing.T, every time.Duration) {
		for failing, reached := 1, true; reached; failing++ {
			reached = false
			var failed string
			var restarts []*life
			l := life{disk: simdisk.New(uint64(failing)), every: every}
			l.watched = func(n int) bool { return n > failing && n < failing+20 }
			l.fault = func(n int, purpose string) error {
				if n != failing {
					return nil
				}
				reached = true
				l.atKill = func(disk *simdisk.Disk, safe uint64) { // so the process ends just after the failure
					restarts, l.atKill = append(restarts, &life{disk: disk, every: every, safe: safe, fault: func(int, string) error { return nil }}), nil
				}
				failed = purpose
				return syscall.EIO
			}
			require.NoError(t, l.live(21), "call %d: %s", failing, failed)
			for _, next := range restarts {
				require.NoError(t, next.live(2), "after call %d: %s", failing, failed)
			}
			require.True(t, reached || failing > 60)
		}
	})
}
