package durable

import (
	"context"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestWritesAndTheirTTLs(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		c := openIn(p, Options[int]{TTL: 3 * sec, Workers: 1, OnTimeout: expiring[int](&fired)})
		p.ok(c.Set(p.ctx, "default", 1, cacher.DefaultTTL))
		p.ok(c.Set(p.ctx, "forever", 2, cacher.Forever))
		p.ok(c.Set(p.ctx, "overdue", 3, -sec))
		p.ok(c.SetUntil(p.ctx, "until", 4, p.start.Add(2*sec)))
		p.ok(c.Set(p.ctx, "longest", 5, cacher.Forever-1))
		p.ok(c.SetUntil(p.ctx, "far", 6, time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)))
		assert.Equal(p, "none", shown(c.Get(p.ctx, "overdue")))
		for key, want := range map[string]bool{"default": false, "new": true} {
			added, err := c.Add(p.ctx, key, 7, 5*sec)
			p.ok(err)
			assert.Equal(p, want, added)
		}
		p.pass(sec)
		assert.Equal(p, "overdue=3", fired.text())
		for key, want := range map[string]bool{"until": true, "overdue": false} {
			touched, err := c.Touch(p.ctx, key, cacher.DefaultTTL)
			p.ok(err)
			assert.Equal(p, want, touched)
		}
		p.pass(1500 * time.Millisecond)
		assert.Empty(p, fired.text())
		p.pass(9 * sec)
		assert.Equal(p, "default=1 until=4 new=7", fired.text())
		assert.Equal(p, 3, stats(p, c).Len)
	})
}

func TestADeadlineThatHasPassedIsKept(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		c := openIn(p, Options[int]{Workers: 1, OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			fired.add(t.Deadline.UTC().Format(time.DateTime))
			return t.Expire(), nil
		}})
		p.ok(c.SetUntil(p.ctx, "a", 1, p.start.Add(-time.Hour)))
		p.ok(c.SetUntil(p.ctx, "b", 1, time.Time{}))
		p.pass(0)
		assert.Regexp(p, `^19\S+ \S+ 2029-12-31 23:00:00$`, fired.text())
	})
}

func TestKeysAreAnyBytes(t *testing.T) {
	keys := []string{"", " ", "a b\n\x00", "\xff\xfe", "{tag}", "\xa5event", strings.Repeat("k", 70_000)}
	everywhere(t, func(p *place) {
		var fired lines
		o := Options[string]{OnTimeout: func(_ context.Context, t Timeout[string]) (Verdict, error) {
			if fired.add(t.Key); t.Value == t.Key {
				return t.Refresh("again", sec), nil
			}
			return t.Expire(), nil
		}}
		c := openIn(p, o)
		for _, key := range keys {
			p.ok(c.Set(p.ctx, key, key, sec))
		}
		if p.dir != "" {
			p.ok(c.Close(p.ctx))
			c = openIn(p, o)
		}
		p.pass(sec)
		assert.ElementsMatch(p, keys, fired.take())
		for _, key := range keys {
			assert.Equal(p, "again", shown(c.Cancel(p.ctx, key)))
		}
	})
}

func TestRule5UpdateCarriesOutEachAction(t *testing.T) {
	everywhere(t, func(p *place) {
		var fired lines
		c := openIn(p, Options[int]{OnTimeout: expiring[int](&fired)})
		update := func(action cacher.Action) int {
			n, err := c.Update(p.ctx, "k", 2*sec, func(old int, _ bool) (int, cacher.Action) { return old + 1, action })
			p.ok(err)
			return n
		}
		assert.Equal(p, []int{0, 0, 1, 1}, []int{update(cacher.Skip), update(cacher.Delete), update(cacher.StoreKeepDeadline), update(cacher.Skip)})
		p.pass(sec)
		assert.Equal(p, 2, update(cacher.Store))
		p.pass(sec)
		assert.Equal(p, 3, update(cacher.StoreKeepDeadline))
		p.pass(sec)
		assert.Equal(p, "k=3", fired.text())
		assert.Equal(p, []int{1, 0}, []int{update(cacher.Store), update(cacher.Delete)})
		p.pass(3 * sec)
		assert.Empty(p, fired.text())
		_, err := c.Update(p.ctx, "k", sec, func(int, bool) (int, cacher.Action) { return 0, 9 })
		assert.EqualError(p, err, "durable: the function returned the unknown Action 9")
	})
}

func TestRule5UpdateLooksAgainIfTheItemTimesOutMeanwhile(t *testing.T) {
	everywhere(t, func(p *place) {
		c := openIn(p, Options[int]{})
		for _, action := range []cacher.Action{cacher.Delete, cacher.Store} {
			p.ok(c.Set(p.ctx, "k", 1, sec))
			var seen []bool
			_, err := c.Update(p.ctx, "k", sec, func(_ int, found bool) (int, cacher.Action) {
				seen = append(seen, found)
				p.pass(sec)
				return 2, action
			})
			p.ok(err)
			assert.Equal(p, []bool{true, false}, seen)
		}
	})
}

func TestRule5UpdateIsAtomicAcrossProcesses(t *testing.T) {
	everywhere(t, func(p *place) {
		caches := []*Cache[int]{openIn(p, Options[int]{})}
		if p.redis != nil {
			caches = append(caches, openIn(p, Options[int]{}))
		}
		var wg sync.WaitGroup
		for i := range 8 {
			wg.Go(func() {
				for range 25 {
					_, err := caches[i%len(caches)].Update(p.ctx, "n", sec, func(n int, _ bool) (int, cacher.Action) { return n + 1, cacher.Store })
					assert.NoError(p, err)
				}
			})
		}
		wg.Wait()
		assert.Equal(p, "200", shown(caches[0].Get(p.ctx, "n")))
	})
}

func TestACallWhoseContextHasEndedChangesNothing(t *testing.T) {
	everywhere(t, func(p *place) {
		c := openIn(p, Options[int]{})
		ctx, cancel := context.WithCancel(p.ctx)
		cancel()
		require.ErrorIs(p, c.Set(ctx, "k", 1, sec), context.Canceled)
		assert.Equal(p, "none", shown(c.Get(p.ctx, "k")))
	})
}

func TestNamesAreApart(t *testing.T) {
	whereItLasts(t, func(p *place) {
		a, b := openIn(p, Options[int]{Name: "a"}), openIn(p, Options[int]{Name: "b", Max: math.MaxInt, MaxBytes: math.MaxInt64, Shards: 3})
		p.ok(b.Set(p.ctx, "k", 1, sec))
		assert.Equal(p, "none", shown(a.Get(p.ctx, "k")))
	})
}

func TestMeaninglessOptionsAreRefusedByName(t *testing.T) {
	const redis = "redis://127.0.0.1:1"
	for want, o := range map[string]Options[int]{
		"Dir and Options.Redis":        {Dir: t.TempDir(), Redis: redis},
		"TTL must not":                 {TTL: -1},
		"Workers must not":             {Workers: -1},
		"Max must not":                 {Max: -1},
		"Max must be no less":          {Max: 1, Shards: 2, Redis: redis},
		"MaxBytes must not":            {MaxBytes: -1},
		"MaxBytes leaves room for no":  {MaxBytes: 100},
		"Fsync must not":               {Fsync: -1},
		"Fsync needs Options.Dir":      {Fsync: sec, Redis: redis},
		"StartGrace must be":           {StartGrace: cacher.Forever, Dir: t.TempDir()},
		"StartGrace needs Options.Dir": {StartGrace: sec},
		"Salvage needs Options.Dir":    {Salvage: true},
		"Shards must be from 0 to 256": {Shards: 257, Redis: redis},
		"Shards needs Options.Redis":   {Shards: 2},
		"Clock cannot go with":         {Clock: clocktest.New(), Redis: redis},
		`Name "../x"`:                  {Name: "../x"},
		"Redis: ":                      {Redis: "127.0.0.1:6379"},
	} {
		_, err := Open(t.Context(), o)
		assert.ErrorContains(t, err, "durable: Options."+want)
	}
}
