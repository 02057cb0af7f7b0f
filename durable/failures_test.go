package durable

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

func (p *place) onDisk(disk *simdisk.Disk) *simdisk.Disk {
	p.backend.memory.Journal.Dir, p.backend.memory.Journal.Slack = disk, 8<<10
	return disk
}

func TestRule1AWriteThatReturnedSurvivesAPowerLoss(t *testing.T) {
	p := newPlace(t, "memory")
	disk := p.onDisk(simdisk.New(1))
	c := openIn(p, Options[int]{})
	for i := range 60 {
		key, want := fmt.Sprint(i/3), fmt.Sprint(i/3*3)
		switch i % 3 {
		case 0:
			p.ok(c.Set(p.ctx, key, i, sec))
		case 1:
			_, err := c.Touch(p.ctx, key, time.Hour)
			p.ok(err)
			p.pass(sec)
		case 2:
			assert.Equal(t, want, shown(c.Cancel(p.ctx, key)))
			want = "none"
		}
		p.onDisk(disk.PowerLoss())
		after := openIn(p, Options[int]{})
		assert.Equal(t, want, shown(after.Get(p.ctx, key)))
		assert.Zero(t, stats(p, after).Waiting)
		p.ok(after.Close(p.ctx))
	}
}

func TestRule10AFullCacheRefusesWritesAndKeepsRoomForARenewal(t *testing.T) {
	for _, o := range []Options[int]{{Max: 2}, {MaxBytes: 700}} {
		everywhere(t, func(p *place) {
			o.OnTimeout = func(_ context.Context, t Timeout[int]) (Verdict, error) {
				if t.Attempt == 1 && t.Key == "a" {
					return Verdict{}, errors.New("no")
				}
				return map[string]Verdict{"a": t.Renew(time.Hour)}[t.Key], nil
			}
			c := openIn(p, o)
			p.ok(errors.Join(c.Set(p.ctx, "a", 1, sec), c.Set(p.ctx, "b", 2, 9*sec)))
			for range 3 { // while "a" is live, failing, and renewed
				require.ErrorIs(p, c.Set(p.ctx, "c", 3, sec), cacher.ErrFull)
				p.pass(sec)
			}
			assert.Equal(p, "1", shown(c.Get(p.ctx, "a")))
			p.pass(9 * sec)
			p.ok(c.Set(p.ctx, "c", 3, sec))
		})
	}
}

func TestRule10DisplacedTimeoutsCannotPileUp(t *testing.T) {
	for _, o := range []Options[[]byte]{{Max: 2}, {MaxBytes: 2400}} {
		everywhere(t, func(p *place) {
			c := openIn(p, o)
			for range 4 {
				p.ok(c.Set(p.ctx, "k", make([]byte, 1000), sec))
				p.pass(sec)
			}
			_, err := c.Update(p.ctx, "k", cacher.Forever, func([]byte, bool) ([]byte, cacher.Action) { return nil, cacher.Store })
			p.ok(err)
			err = c.Set(p.ctx, "k", nil, sec)
			require.ErrorIs(p, err, cacher.ErrFull)
			require.ErrorContains(p, err, "timeouts that wait")
			assert.Equal(p, 4, stats(p, c).Waiting)
		})
	}
}

func TestRule10AValueMayGrowAfterAStartWithALowerMax(t *testing.T) {
	whereItLasts(t, func(p *place) {
		c := openIn(p, Options[int]{})
		p.ok(errors.Join(c.Set(p.ctx, "a", 9, sec), c.Set(p.ctx, "b", 9, sec), c.Close(p.ctx)))
		p.ok(openIn(p, Options[int]{Max: 1}).Set(p.ctx, "a", 10, sec))
	})
}

func TestRule10ARefreshMayPassTheLimit(t *testing.T) {
	everywhere(t, func(p *place) {
		large := strings.Repeat("x", 1000)
		c := openIn(p, Options[string]{MaxBytes: 1000, OnTimeout: func(_ context.Context, t Timeout[string]) (Verdict, error) {
			return t.Refresh(large, time.Hour), nil
		}})
		require.ErrorIs(p, c.Set(p.ctx, "k", large, sec), cacher.ErrFull)
		p.ok(c.Set(p.ctx, "k", "", sec))
		p.pass(sec)
		require.ErrorIs(p, c.Set(p.ctx, "other", "", sec), cacher.ErrFull)
		assert.Equal(p, large, shown(c.Cancel(p.ctx, "k")))
		p.ok(c.Set(p.ctx, "other", "", sec))
	})
}

func TestRule10ARefreshWaitsForRoomOnDisk(t *testing.T) {
	p := newPlace(t, "memory")
	disk, large := p.onDisk(simdisk.New(1)), strings.Repeat("x", 500_000)
	disk.SetCapacity(400_000)
	c := openIn(p, Options[string]{OnTimeout: func(_ context.Context, t Timeout[string]) (Verdict, error) {
		return t.Refresh(large, time.Hour), nil
	}})
	p.ok(c.Set(p.ctx, "k", "", sec))
	p.pass(7 * sec)
	assert.Contains(t, p.log.text(), "no room for the value of a Refresh")
	assert.Equal(t, 1, stats(p, c).Failing)
	disk.SetCapacity(1 << 30)
	p.pass(5 * sec)
	assert.Len(t, shown(c.Get(p.ctx, "k")), len(large))
}

func TestRule10ALowerLimitLosesNothing(t *testing.T) {
	whereItLasts(t, func(p *place) {
		c := openIn(p, Options[int]{})
		for i := range 4 {
			p.ok(c.Set(p.ctx, fmt.Sprint(i), i, sec))
		}
		p.ok(c.Close(p.ctx))
		var fired lines
		c = openIn(p, Options[int]{Max: 2, OnTimeout: func(ctx context.Context, t Timeout[int]) (Verdict, error) {
			if t.Value < 10 {
				return t.Refresh(t.Value+10, sec), nil
			}
			return expiring[int](&fired)(ctx, t)
		}})
		require.ErrorIs(p, c.Set(p.ctx, "k", 1, sec), cacher.ErrFull)
		p.pass(3 * sec)
		assert.ElementsMatch(p, []string{"0=10", "1=11", "2=12", "3=13"}, fired.take())
	})
}

// fill returns how many items the cache took, and why it took no more.
func fill(p *place, c *Cache[string]) (n int, err error) {
	for ; n < 10_000; n++ {
		if err = c.Set(p.ctx, fmt.Sprint(n), strings.Repeat("x", 2000), sec); err != nil {
			break
		}
	}
	return n, err
}

func TestRule10AFullDiskOrRedisRefusesWritesUntilTimeoutsFreeIt(t *testing.T) {
	in(t, func(p *place) {
		want, cause := ErrDiskFull, "the disk is full"
		if p.redis == nil {
			p.onDisk(simdisk.New(1)).SetCapacity(400_000)
		} else {
			want, cause = cacher.ErrFull, "maxmemory"
			p.redis.Do(p, "config", "set", "maxmemory", "4mb")
		}
		var fired lines
		c := openIn(p, Options[string]{OnTimeout: func(_ context.Context, t Timeout[string]) (Verdict, error) {
			if t.Key == "1" {
				return Verdict{}, errors.New("this key holds no other up")
			} else if t.Value[0] == 'x' {
				return t.Refresh("y", sec), nil
			}
			fired.add(t.Key)
			return t.Expire(), nil
		}})
		n, err := fill(p, c)
		require.ErrorIs(p, err, want)
		require.ErrorContains(p, err, cause)
		assert.Len(p, shown(c.Cancel(p.ctx, "0")), 2000)
		testproc.Eventually(p.T, func() bool { // a log that has no room waits for a compaction, which takes real time
			p.pass(time.Minute)
			s := stats(p, c)
			return s.Len == 0 && s.Waiting == 1
		})
		assert.Len(p, fired.take(), n-2)
		p.ok(c.Set(p.ctx, "k", "v", sec))
	}, "memory", "redis")
}

func TestRule10OpenOnAFullDisk(t *testing.T) {
	p := newPlace(t, "memory")
	p.onDisk(simdisk.New(1)).SetCapacity(0)
	_, err := tryOpen(p, Options[int]{})
	assert.ErrorIs(t, err, ErrDiskFull)
}

func TestRule10AFailingDiskIsUnavailableUntilItWorks(t *testing.T) {
	p := newPlace(t, "memory")
	broken := make(chan struct{}, 1)
	p.onDisk(simdisk.New(1)).Before(func(simdisk.Call) error {
		if len(broken) > 0 {
			return syscall.EIO
		}
		return nil
	})
	var fired lines
	c := openIn(p, Options[int]{OnTimeout: expiring[int](&fired)})
	p.ok(c.Set(p.ctx, "a", 1, sec))
	broken <- struct{}{}
	require.ErrorIs(t, c.Set(p.ctx, "b", 2, time.Hour), ErrUnavailable)
	require.ErrorContains(t, c.Set(p.ctx, "b", 2, time.Hour), "input/output error")
	<-broken
	testproc.Eventually(t, func() bool { p.pass(sec); return fired.text() == "a=1" })
	p.ok(c.Set(p.ctx, "b", 2, sec))
}

func TestAWriteHeedsItsContextWhileTheStoreHangs(t *testing.T) {
	in(t, func(p *place) {
		hang := make(chan chan struct{}, 1)
		p.onDisk(simdisk.New(1)).Before(func(call simdisk.Call) error {
			if len(hang) > 0 && call.Op == "sync" {
				<-<-hang
			}
			return nil
		})
		c := openIn(p, Options[int]{})
		proceed := make(chan struct{})
		defer close(proceed)
		if hang <- proceed; p.redis != nil {
			p.ok(p.redis.Process.Process.Signal(syscall.SIGSTOP))
			defer p.redis.Kill()
		}
		ctx, cancel := context.WithCancel(p.ctx)
		waiting := &watched{ctx, make(chan struct{})}
		go func() { <-waiting.asked; cancel() }()
		assert.ErrorIs(p, c.Set(waiting, "k", 1, sec), context.Canceled)
	}, "memory", "redis")
}

func TestRule10ALockedDirectory(t *testing.T) {
	p := newPlace(t, "directory")
	first := openIn(p, Options[int]{})
	_, err := tryOpen(p, Options[int]{})
	require.ErrorIs(t, err, ErrLocked)
	require.ErrorContains(t, err, p.dir)
	p.ok(first.Close(p.ctx))
	openIn(p, Options[int]{})
}

func TestRule10ADamagedDirectoryCanBeSalvaged(t *testing.T) {
	p := newPlace(t, "directory")
	c := openIn(p, Options[string]{})
	for _, key := range []string{"before", "damaged", "after"} {
		p.ok(c.Set(p.ctx, key, key, time.Hour))
	}
	p.ok(c.Close(p.ctx))
	files, _ := filepath.Glob(filepath.Join(p.dir, "journal", "default", "*"))
	for _, file := range files {
		data, err := os.ReadFile(file)
		p.ok(errors.Join(err, os.WriteFile(file, bytes.ReplaceAll(data, []byte("damaged"), []byte("DAMAGED")), 0o600)))
	}
	_, err := tryOpen(p, Options[string]{})
	require.ErrorIs(t, err, ErrDamaged)
	require.ErrorContains(t, err, "Options.Salvage")
	p.ok(openIn(p, Options[string]{Salvage: true}).Close(p.ctx))
	c = openIn(p, Options[string]{})
	assert.Equal(t, []string{"before", "none", "after"}, []string{shown(c.Get(p.ctx, "before")), shown(c.Get(p.ctx, "damaged")), shown(c.Get(p.ctx, "after"))})
}

func TestRule10ARedisThatIsDown(t *testing.T) {
	p := newPlace(t, "memory")
	keeping := []string{"--appendonly", "yes", "--appendfsync", "always", "--dir", t.TempDir()}
	p.redis = testproc.StartRedis(t, keeping...)
	var fired lines
	c := openIn(p, Options[int]{OnTimeout: expiring[int](&fired)})
	p.ok(c.Set(p.ctx, "k", 1, sec))
	p.redis.Kill()
	require.ErrorIs(t, c.Set(p.ctx, "other", 2, sec), ErrUnavailable)
	_, err := tryOpen(p, Options[int]{})
	require.ErrorIs(t, err, ErrUnavailable)
	require.ErrorContains(t, err, "cannot connect to Redis at "+p.redis.Addr)
	p.pass(sec)

	testproc.StartRedisAt(t, p.redis.Addr, keeping...)
	testproc.Eventually(t, func() bool { p.pass(sec); return fired.text() == "k=1" })
	p.ok(c.Set(p.ctx, "other", 2, sec))
}

func TestTheNumberOfShardsCannotChange(t *testing.T) {
	p := newPlace(t, "redis")
	openIn(p, Options[int]{Shards: 2})
	_, err := tryOpen(p, Options[int]{})
	assert.ErrorContains(t, err, `shards is "1" here and "2" in Redis`)
}
