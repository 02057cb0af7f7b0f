package durable

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// compactOften is for tests that need several compactions from few writes.
func compactOften(t *testing.T) *place {
	p := newPlace(t, "directory")
	p.backend.memory.Journal.Slack = 64 << 10
	return p
}

// churn writes until the journal has been compacted twice.
func churn(p *place, c *Cache[string]) {
	compactions := func() uint64 { return c.store.(*memstore.Store).JournalStatus().Compactions }
	for before := compactions(); compactions() < before+2; {
		p.ok(c.Set(p.ctx, "busy", strings.Repeat("x", 20_000), time.Hour))
	}
}

func (p *place) files(pattern string) []string {
	names, err := filepath.Glob(filepath.Join(p.dir, "journal", "default", pattern))
	p.ok(err)
	return names
}

func TestACacheStaysWithTheDirectoryThatItOpened(t *testing.T) {
	for _, change := range []string{"chdir", "symlink", "rename"} {
		t.Run(change, func(t *testing.T) {
			p, other := compactOften(t), t.TempDir()
			home := p.dir
			t.Chdir(t.TempDir())
			p.ok(os.Symlink(home, "data"))
			p.dir = "data"
			c := openIn(p, Options[string]{})
			p.ok(c.Set(p.ctx, "k", "mine", time.Hour))
			switch change {
			case "chdir":
				t.Chdir(other)
			case "symlink":
				p.ok(errors.Join(os.Remove("data"), os.Symlink(other, "data")))
			case "rename":
				p.ok(os.Rename(home, home+".moved"))
				home += ".moved"
			}
			churn(p, c)
			p.ok(c.Close(p.ctx))
			p.dir = home
			assert.Equal(t, "mine", shown(openIn(p, Options[string]{}).Get(p.ctx, "k")))
			names, err := os.ReadDir(other)
			p.ok(err)
			assert.Empty(t, names)
		})
	}
}

func TestFilesThatAreRemovedUnderACacheAreWrittenAnew(t *testing.T) {
	for _, pattern := range []string{"*.log", "*.checkpoint", "*"} {
		for _, end := range []string{"write and crash", "close"} {
			t.Run(pattern+" "+end, func(t *testing.T) {
				p := compactOften(t)
				c := openIn(p, Options[string]{})
				p.ok(c.Set(p.ctx, "before", "v", time.Hour))
				for _, name := range p.files(pattern) {
					p.ok(os.Remove(name))
				}
				want := 1
				if end != "close" {
					p.ok(c.Set(p.ctx, "after", "v", time.Hour))
					want = 2
					assert.NotEmpty(t, p.files("*2.checkpoint"), "by the time that the write returns")
				}
				p.ok(c.Close(p.ctx))
				assert.Equal(t, 1, strings.Count(p.log.text(), "HAVE BEEN REMOVED"))
				assert.NotEmpty(t, p.files("started"), "without which a copy that has missed all the rest passes for a new directory")
				assert.Equal(t, want, stats(p, openIn(p, Options[string]{})).Len)
			})
		}
	}
}

func TestOnceTheDirectoryIsRemovedWritesFailAndABackupSavesTheData(t *testing.T) {
	p := compactOften(t)
	c := openIn(p, Options[string]{})
	p.ok(c.Set(p.ctx, "before", "v", time.Hour))
	p.ok(os.RemoveAll(p.dir))
	require.ErrorIs(t, c.Set(p.ctx, "first", "v", time.Hour), ErrUnavailable)
	require.ErrorContains(t, c.Set(p.ctx, "second", "v", time.Hour), "its files have been removed")
	p.ok(c.Backup(p.ctx, p.dir))
	require.Error(t, c.Close(p.ctx))
	assert.Equal(t, "v", shown(openIn(p, Options[string]{}).Get(p.ctx, "before")))
}

func TestACopyThatOverlapsACompactionIsWholeOrRefused(t *testing.T) {
	p, copied := compactOften(t), t.TempDir()
	c := openIn(p, Options[string]{})
	for i := range 20 {
		p.ok(c.Set(p.ctx, fmt.Sprint(i), strings.Repeat("x", 1000), time.Hour))
	}
	p.ok(os.CopyFS(copied, os.DirFS(p.dir)))
	log, err := os.Open(p.files("*.log")[0])
	p.ok(err)
	defer log.Close()
	start := make([]byte, 5000)
	_, err = io.ReadFull(log, start)
	p.ok(err)
	churn(p, c)
	rest, err := io.ReadAll(log)
	p.ok(err)

	p.dir = copied
	p.ok(os.WriteFile(p.files("*.log")[0], append(start, rest...), 0o600))
	if c, err = tryOpen(p, Options[string]{}); err != nil {
		require.ErrorIs(t, err, ErrDamaged, "as the log's end mark leads to one that is missing")
	} else { // the checkpoint was ready before the log had its end mark, so it never got one
		for i := range 20 {
			assert.Len(t, shown(c.Get(p.ctx, fmt.Sprint(i))), 1000)
		}
		p.ok(c.Close(p.ctx))
	}

	for _, name := range p.files("0*") { // all were renamed between the listing and the copying
		p.ok(os.Remove(name))
	}
	_, err = tryOpen(p, Options[string]{})
	require.ErrorIs(t, err, ErrDamaged)
}

func TestABackupHasOneMomentWithItsWaitingTimeoutsWhileWritesGoOn(t *testing.T) {
	in(t, func(p *place) {
		var ids lines
		o := Options[int]{Name: "orders", OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			ids.add(fmt.Sprint(t.Key, " ", t.ID))
			return Verdict{}, RetryAfter(errors.New("down"), time.Minute)
		}}
		c := openIn(p, o)
		p.ok(c.Set(p.ctx, "failing", 0, sec))
		p.ok(c.Set(p.ctx, "due later", 0, 30*sec))
		p.pass(sec)
		var writer sync.WaitGroup
		stop := make(chan struct{})
		writer.Go(func() {
			for i := 0; ; i++ { // at any moment the two differ by 0 or 1
				assert.NoError(p, errors.Join(c.Set(p.ctx, "a", i, time.Hour), c.Set(p.ctx, "b", i, time.Hour)))
				select {
				case <-stop:
					return
				default:
				}
			}
		})
		testproc.Eventually(p, func() bool { return shown(c.Get(p.ctx, "b")) != "none" })
		p.dir = filepath.Join(p.TempDir(), "new")
		p.ok(c.Backup(p.ctx, p.dir))
		close(stop)
		writer.Wait()
		require.ErrorContains(p, c.Backup(p.ctx, p.dir), `has a cache named "orders" already`)
		p.pass(30 * sec)
		p.ok(c.Close(p.ctx))
		require.ErrorIs(p, c.Backup(p.ctx, p.TempDir()), cacher.ErrClosed)

		want := ids.take()
		c = openIn(p, o)
		p.pass(40 * sec)
		assert.ElementsMatch(p, want, ids.take())
		a, _, _ := c.Get(p.ctx, "a")
		b, _, _ := c.Get(p.ctx, "b")
		assert.Contains(p, []int{0, 1}, a-b)
		assert.NotContains(p, p.log.text(), "crash")
	}, "memory", "directory")
}

// endsLate is a context that is found to have ended only once the work has begun.
type endsLate struct {
	context.Context
	asked *int
}

func (c endsLate) Err() error {
	if *c.asked++; *c.asked == 1 {
		return nil
	}
	return c.Context.Err()
}

func TestABackupThatFailsLeavesNoCacheAndRedisRefusesOne(t *testing.T) {
	p, dir := newPlace(t, "memory"), t.TempDir()
	c := openIn(p, Options[string]{})
	p.ok(c.Set(p.ctx, "k", strings.Repeat("x", 100_000), time.Hour))
	ctx, cancel := context.WithCancel(p.ctx)
	cancel()
	require.ErrorIs(t, c.Backup(endsLate{ctx, new(int)}, dir), context.Canceled)
	p.ok(c.Backup(p.ctx, dir))
	require.ErrorContains(t, openIn(newPlace(t, "redis"), Options[int]{}).Backup(p.ctx, t.TempDir()), "BGSAVE")
}

func TestAFullDiskIsLoggedOnce(t *testing.T) {
	p := newPlace(t, "memory")
	p.onDisk(simdisk.New(1)).SetCapacity(1 << 20)
	c := openIn(p, Options[string]{OnTimeout: func(_ context.Context, t Timeout[string]) (Verdict, error) {
		if t.Attempt < 3 {
			return Verdict{}, errors.New("down")
		}
		return t.Renew(sec), nil
	}})
	for i := 0; c.Set(p.ctx, fmt.Sprint(i), strings.Repeat("x", 100), sec) == nil; i++ {
		continue
	}
	p.pass(10 * sec)
	log := p.log.text()
	assert.Equal(t, []int{1, 1, 0}, []int{strings.Count(log, "cannot grow"), strings.Count(log, "TIMEOUTS WAIT"), strings.Count(log, "CANNOT BE WRITTEN")})
}

func TestRule10WhatRedisCouldNeverTakeIsRefusedBySizeAndNotSent(t *testing.T) {
	p, large := newPlace(t, "memory"), strings.Repeat("x", 2<<20)
	p.redis = testproc.StartRedis(t, "--proto-max-bulk-len", "1mb")
	c := openIn(p, Options[string]{OnTimeout: func(_ context.Context, t Timeout[string]) (Verdict, error) { return t.Refresh(large, sec), nil }})
	for _, err := range []error{c.Set(p.ctx, "k", large, sec), c.Set(p.ctx, large, "", sec)} {
		require.ErrorIs(t, err, cacher.ErrFull)
		require.ErrorContains(t, err, "the limit is 1048576")
	}
	assert.Equal(t, "none", shown(c.Cancel(p.ctx, large)))
	require.ErrorContains(t, openIn(p, Options[string]{MaxBytes: 1000}).Set(p.ctx, "k", large[:2000], sec), "the limit is 1000")
	p.ok(c.Set(p.ctx, "k", "", sec))
	p.pass(sec)
	assert.Equal(t, 1, stats(p, c).Failing)
	assert.Regexp(t, `total_net_input_bytes:\d{1,6}\s`, p.redis.Do(t, "info", "stats"))
}
