package durable

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/simdisk"
)

func heap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestAnOverdueItemTakesNoMoreMemoryThanALiveOne(t *testing.T) {
	p := newPlace(t, "directory")
	o, before := Options[[]byte]{Fsync: time.Hour}, heap()
	c := openIn(p, o)
	for i := range 20_000 {
		p.ok(c.Set(p.ctx, fmt.Sprint(i), make([]byte, 100), time.Minute))
	}
	live := heap() - before
	p.pass(time.Minute)
	assert.Less(t, heap()-before, live*5/4)
	p.ok(c.Close(p.ctx))

	before = heap()
	assert.Equal(t, 20_000, stats(p, openIn(p, o)).Waiting)
	assert.Less(t, heap()-before, live*5/4, "after a start")
}

func TestAnOverdueItemThatIsCancelledIsFreedAtOnce(t *testing.T) {
	p := newPlace(t, "memory")
	c, before := openIn(p, Options[[]byte]{}), heap()
	for i := range 200 {
		p.ok(c.Set(p.ctx, fmt.Sprint(i), make([]byte, 64<<10), -1))
		p.pass(0)
		_, _, err := c.Cancel(p.ctx, fmt.Sprint(i))
		p.ok(err)
	}
	assert.Less(t, heap()-before, int64(1<<20))
}

// countingClock counts the timers that are made.
type countingClock struct {
	clock.Clock
	timers atomic.Int64
}

func (c *countingClock) AfterFunc(d time.Duration, fn func()) *clock.Timer {
	c.timers.Add(1)
	return c.Clock.AfterFunc(d, fn)
}

func TestRetriesShareOneTimer(t *testing.T) {
	p := newPlace(t, "memory")
	fake := p.clock
	counting := &countingClock{Clock: fake}
	p.clock = nil
	c := openIn(p, Options[int]{Clock: counting, OnTimeout: func(context.Context, Timeout[int]) (Verdict, error) { return Verdict{}, errors.New("no") }})
	for i := range 1000 {
		p.ok(c.Set(p.ctx, fmt.Sprint(i), i, sec))
	}
	fake.Advance(sec)
	assert.Equal(t, 1000, stats(p, c).Failing)
	assert.Less(t, counting.timers.Load(), int64(50))
}

func TestRule10OverdueItemsCountInTheBacklog(t *testing.T) {
	everywhere(t, func(p *place) {
		c := openIn(p, Options[int]{Max: 2})
		for _, key := range []string{"a", "a", "b", "b"} {
			p.ok(c.Set(p.ctx, key, 0, -1))
		}
		require.ErrorIs(p, c.Set(p.ctx, "a", 0, sec), cacher.ErrFull)
		assert.Equal(p, 4, stats(p, c).Waiting)
	})
}

func TestAnItemThatHadTimedOutBeforeACrashGetsNoStartGrace(t *testing.T) {
	for _, callback := range []bool{false, true} {
		p := newPlace(t, "memory")
		disk := p.onDisk(simdisk.New(1))
		var o Options[int]
		if callback { // the power fails as it starts
			o.OnTimeout = func(context.Context, Timeout[int]) (Verdict, error) {
				p.onDisk(disk.PowerLoss())
				return Verdict{}, nil
			}
		}
		c := openIn(p, o)
		p.ok(errors.Join(c.Set(p.ctx, "before", 1, sec), c.Set(p.ctx, "after", 2, time.Minute)))
		if p.pass(sec); !callback {
			p.ok(c.Set(p.ctx, "synced", 3, cacher.Forever))
			p.onDisk(disk.PowerLoss())
		}
		p.ok(c.Close(p.ctx))
		p.pass(time.Hour)

		var fired lines
		c = openIn(p, Options[int]{StartGrace: 10 * sec, OnTimeout: expiring[int](&fired)})
		p.pass(0)
		assert.Equal(t, "before=1", fired.text())
		assert.Equal(t, "2", shown(c.Get(p.ctx, "after")))
	}
}

func TestRule9CancelSparesAnEarlierTimeoutThatOnlyAnotherProgramCannotRead(t *testing.T) {
	whereItLasts(t, func(p *place) {
		c := openIn(p, Options[float64]{})
		p.ok(errors.Join(c.Set(p.ctx, "k", 1.5, sec), c.Close(p.ctx)))
		old := openIn(p, Options[int]{OnTimeout: expiring[int](new(lines))})
		p.pass(sec)
		p.ok(old.Close(p.ctx))

		var fired lines
		c = openIn(p, Options[float64]{OnTimeout: expiring[float64](&fired)})
		p.ok(c.Set(p.ctx, "k", 2.5, time.Hour))
		assert.Equal(p, "2.5", shown(c.Cancel(p.ctx, "k")))
		p.pass(sec)
		assert.Equal(p, "k=1.5!", fired.text())
	})
}

// Each golden directory was left at 1 minute on the fake clock, with a live item, an overdue one, a displaced one and a failing one.
func TestTheGoldenDirectoriesOpen(t *testing.T) {
	for _, name := range []string{"journal1", "journal1.1"} {
		p := newPlace(t, "directory")
		p.ok(os.CopyFS(p.dir, os.DirFS("testdata/"+name)))
		p.pass(2 * time.Hour)
		var fired lines
		c := openIn(p, Options[string]{Workers: 1, StartGrace: time.Minute, OnTimeout: expiring[string](&fired)})
		assert.Equal(t, []int{1, 4, 1}, []int{stats(p, c).Len, stats(p, c).Waiting, stats(p, c).Failing}, name)
		p.pass(0)
		assert.ElementsMatch(t, []string{"failing=f", "displaced=old!", "displaced=new", "overdue=o"}, fired.take(), name)
		p.pass(time.Minute)
		assert.Equal(t, "live=l", fired.text(), name)
	}
}
