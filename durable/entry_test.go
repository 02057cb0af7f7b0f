package durable

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

// onEveryStore is everywhere, with a Redis that has shards.
func onEveryStore(t *testing.T, test func(*place)) {
	everywhere(t, func(p *place) { p.shards = 3; test(p) })
}

// shownEntry gives key=value@deadline, with a "!" if it is overdue.
func shownEntry[V any](p *place, e Entry[V]) string {
	text := fmt.Sprint(e.Key, "=", e.Value)
	if !e.Deadline.IsZero() {
		text += fmt.Sprint("@", e.Deadline.Sub(p.start).Round(sec))
	}
	return text + map[bool]string{true: "!"}[e.Overdue]
}

func lookup[V any](p *place, c *Cache[V], key string) string {
	e, found, err := c.Lookup(p.ctx, key)
	return shown(shownEntry(p, e), found, err)
}

func list[V any](p *place, c *Cache[V], prefix string) (all []string) {
	for e, err := range c.List(p.ctx, prefix) {
		assert.NoError(p, err)
		all = append(all, shownEntry(p, e))
	}
	slices.Sort(all)
	return all
}

func TestLookupAndListSeeAnItemUntilItsTimeoutIsOver(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c := openIn(p, Options[int]{})
		p.ok(errors.Join(c.Set(p.ctx, "a/due", 1, sec), c.Set(p.ctx, "a/forever", 2, cacher.Forever), c.Set(p.ctx, "", 3, time.Hour)))
		assert.Equal(p, "a/due=1@1s", lookup(p, c, "a/due"))
		overdue := func() {
			assert.Equal(p, "a/due=1@1s!", lookup(p, c, "a/due"))
			assert.Equal(p, []string{"a/due=1@1s!", "a/forever=2"}, list(p, c, "a/"))
		}
		p.pass(sec)
		overdue() // while it waits for a worker
		p.ok(c.Start(func(_ context.Context, t Timeout[int]) (Verdict, error) {
			if overdue(); t.Attempt == 1 {
				return Verdict{}, errors.New("no")
			}
			return t.Expire(), nil
		}))
		p.pass(0)
		overdue() // and for a retry
		p.pass(sec)
		assert.Equal(p, "none", lookup(p, c, "a/due"))
		assert.Equal(p, []string{"=3@1h0m0s", "a/forever=2"}, list(p, c, ""))
	})
}

func TestListGivesEachKeyOnceWhileItsBodyWritesAndTimeoutsRun(t *testing.T) {
	onEveryStore(t, func(p *place) {
		const n = 12_000 // several pages
		c := openIn(p, Options[int]{Fsync: map[bool]time.Duration{true: time.Hour}[p.dir != ""], OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			if t.Attempt == 1 {
				return Verdict{}, errors.New("no")
			}
			return t.Renew(time.Hour), nil
		}})
		var wg sync.WaitGroup
		for g := range 50 {
			wg.Go(func() {
				for i := g; i < n; i += 50 {
					assert.NoError(p, c.Set(p.ctx, fmt.Sprint(i), i, []time.Duration{time.Hour, sec}[i%10/9]))
				}
			})
		}
		wg.Wait()
		p.pass(sec) // a tenth are held now, and will be live again before the second page
		seen := map[string]int{}
		for e, err := range c.List(p.ctx, "") {
			p.ok(err)
			if seen[e.Key]++; len(seen) == 1 {
				p.pass(sec)
			} else if len(seen)%100 == 0 {
				p.ok(c.Set(p.ctx, fmt.Sprint(len(seen)-1), 0, time.Hour))
			}
			require.Equal(p, 1, seen[e.Key], e.Key)
		}
		assert.Equal(p, n, len(seen)) //nolint:testifylint // Len would print the keys
	})
}

func TestListingsGoOnPastAnUnreadableValueAndEndAtOtherErrors(t *testing.T) {
	whereItLasts(t, func(p *place) {
		raw := openIn(p, Options[[]byte]{})
		p.ok(errors.Join(raw.Set(p.ctx, "bad", []byte("x"), -1), raw.Set(p.ctx, "good", []byte("7"), -1), raw.Close(p.ctx)))
		c, unreadable := openIn(p, Options[int]{}), map[string]bool{}
		for e, err := range c.List(p.ctx, "") {
			unreadable["item "+e.Key] = errors.Is(err, ErrUnreadable)
		}
		for t, err := range c.Waiting(p.ctx, "") {
			unreadable["timeout "+t.Key] = errors.Is(err, ErrUnreadable)
		}
		assert.Equal(p, map[string]bool{"item bad": true, "item good": false, "timeout bad": true, "timeout good": false}, unreadable)
		_, err := c.Edit(p.ctx, "bad", func(*Entry[int], bool) cacher.Action { panic("called") })
		require.ErrorIs(p, err, ErrUnreadable)

		p.ok(c.Close(p.ctx))
		var errs []error
		for _, err := range c.List(p.ctx, "") {
			errs = append(errs, err)
		}
		for _, err := range c.Waiting(p.ctx, "") {
			errs = append(errs, err)
		}
		assert.Equal(p, []error{cacher.ErrClosed, cacher.ErrClosed}, errs)
	})
}

func TestListFindsWhatAnEarlierReleaseHolds(t *testing.T) {
	p := newPlace(t, "redis")
	c := openIn(p, Options[int]{OnTimeout: func(context.Context, Timeout[int]) (Verdict, error) { return Verdict{}, errors.New("no") }})
	p.ok(c.Set(p.ctx, "k", 1, sec))
	p.pass(sec)
	require.Equal(t, "1", p.redis.Do(t, "zrem", "cacher:v1:{default/0}:writes", "k"))
	assert.Equal(t, []string{"k=1@1s!"}, list(p, c, ""))
}

func TestEditCarriesOutEachActionAndLeavesTheOwnTTL(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c := openIn(p, Options[int]{TTL: 5 * sec})
		edit := func(action cacher.Action, deadline time.Time, want string) {
			e, err := c.Edit(p.ctx, "k", func(e *Entry[int], found bool) cacher.Action {
				assert.Equal(p, e.Value > 0, found)
				e.Value, e.Deadline = e.Value+1, deadline
				return action
			})
			p.ok(err)
			assert.Equal(p, want, shown(shownEntry(p, e), e != Entry[int]{}, nil))
			assert.Equal(p, want, lookup(p, c, "k"))
		}
		touch := func(want string) {
			_, err := c.Touch(p.ctx, "k", cacher.DefaultTTL)
			p.ok(err)
			assert.Equal(p, want, lookup(p, c, "k"))
		}
		hour := p.start.Add(time.Hour)
		edit(cacher.Skip, hour, "none")
		edit(cacher.StoreKeepDeadline, hour, "k=1@5s")
		edit(cacher.Store, hour, "k=2@1h0m0s")
		edit(cacher.Skip, time.Time{}, "k=2@1h0m0s")
		touch("k=2@5s")
		edit(cacher.Store, time.Time{}, "k=3")
		touch("k=3@5s")
		edit(cacher.Delete, hour, "none")

		p.ok(c.Set(p.ctx, "k", 1, cacher.Forever))
		edit(cacher.Store, hour, "k=2@1h0m0s")
		touch("k=2")
		edit(cacher.Store, p.start.Add(-sec), "k=3@-1s!")
		_, err := c.Edit(p.ctx, "k", func(*Entry[int], bool) cacher.Action { return 9 })
		assert.EqualError(p, err, "durable: the function returned the unknown Action 9")
	})
}

func TestEditLooksAgainAfterAnyChange(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c := openIn(p, Options[int]{})
		var seen []string
		changes := []func() error{
			func() error { return c.Set(p.ctx, "k", 1, sec) },
			func() error { _, err := c.Touch(p.ctx, "k", 2*sec); return err },
			func() error { return c.SetUntil(p.ctx, "k", 2, p.start.Add(2*sec)) },
			func() error { p.pass(2 * sec); return nil },
			func() error { _, _, err := c.Cancel(p.ctx, "k"); return err },
			func() error { return nil },
		}
		_, err := c.Edit(p.ctx, "k", func(e *Entry[int], _ bool) cacher.Action {
			assert.NoError(p, changes[len(seen)]())
			seen = append(seen, shownEntry(p, *e))
			return cacher.Store
		})
		p.ok(err)
		assert.Equal(p, []string{"k=0", "k=1@1s", "k=1@2s", "k=2@2s", "k=2@2s!", "k=0"}, seen)
	})
}

func TestAnEditOfAnOverdueItemIsAWriteLikeAnyOther(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c := openIn(p, Options[int]{})
		renew := func(e *Entry[int], _ bool) cacher.Action {
			assert.True(p, e.Overdue)
			e.Value, e.Deadline = e.Value+10, p.start.Add(time.Hour)
			return cacher.Store
		}
		p.ok(errors.Join(c.Set(p.ctx, "waiting", 1, -1), c.Set(p.ctx, "running", 2, -1)))
		_, err := c.Edit(p.ctx, "waiting", renew)
		p.ok(err)
		var fired lines
		p.ok(c.Start(func(ctx context.Context, t Timeout[int]) (_ Verdict, err error) {
			if fired.add(fmt.Sprint(t.Key, " ", t.Final)); t.Key == "running" {
				_, err = c.Edit(ctx, t.Key, renew)
			}
			return t.Refresh(0, sec), err
		}))
		p.pass(0)
		assert.ElementsMatch(p, []string{"waiting true", "running false"}, fired.take())
		assert.Equal(p, []string{"running=12@1h0m0s", "waiting=11@1h0m0s"}, list(p, c, ""))
	})
}

func TestRule5EditIsAtomicAcrossProcesses(t *testing.T) {
	p := newPlace(t, "redis")
	var wg sync.WaitGroup
	for range 3 {
		c := openIn(p, Options[int]{TTL: sec})
		wg.Go(func() {
			for range 30 {
				_, err := c.Edit(p.ctx, "k", func(e *Entry[int], _ bool) cacher.Action {
					e.Value, e.Deadline = e.Value+1, e.Deadline.Add(sec)
					return cacher.Store
				})
				assert.NoError(t, err)
			}
		})
	}
	wg.Wait()
	assert.Equal(t, "k=90@1m31s", lookup(p, openIn(p, Options[int]{}), "k"))
}

func TestRefreshUntilLeavesTheOwnTTL(t *testing.T) {
	onEveryStore(t, func(p *place) {
		c := openIn(p, Options[int]{OnTimeout: func(_ context.Context, t Timeout[int]) (Verdict, error) {
			if t.Key == "retried" && t.Attempt == 1 {
				return Verdict{}, errors.New("no")
			}
			return t.RefreshUntil(2, p.start.Add(time.Hour)), nil
		}})
		p.ok(errors.Join(c.Set(p.ctx, "k", 1, 3*sec), c.Set(p.ctx, "retried", 1, 3*sec)))
		p.pass(5 * sec)
		for _, key := range []string{"k", "retried"} {
			assert.Equal(p, key+"=2@1h0m0s", lookup(p, c, key))
			_, err := c.Touch(p.ctx, key, cacher.DefaultTTL)
			p.ok(err)
			assert.Equal(p, key+"=2@8s", lookup(p, c, key))
		}
	})
}

// inBubble runs a test on a cache in memory, where real time is synctest's.
func inBubble(t *testing.T, test func(*place)) {
	synctest.Test(t, func(t *testing.T) {
		p := newPlace(t, "memory")
		p.clock = nil
		test(p)
	})
}

func TestRule5ASlowUpdateGetsItsTurn(t *testing.T) {
	inBubble(t, func(p *place) {
		c := openIn(p, Options[int]{TTL: time.Hour})
		ctx, stop := context.WithTimeout(p.ctx, time.Minute)
		var wg sync.WaitGroup
		defer wg.Wait()
		defer stop()
		for range 4 {
			wg.Go(func() {
				for ; ctx.Err() == nil; <-time.After(5 * time.Millisecond) {
					_, _ = c.Edit(ctx, "k", func(e *Entry[int], _ bool) cacher.Action { e.Value++; return cacher.Store })
				}
			})
		}
		for _, slow := range []time.Duration{100 * time.Millisecond, 5 * sec} {
			_, err := c.Update(ctx, "k", 0, func(n int, _ bool) (int, cacher.Action) { <-time.After(slow); return n + 1, cacher.Store })
			p.ok(err)
		}
	})
}

func TestUpdatesThatUpdateEachOthersKeyDoNotDeadlock(t *testing.T) {
	inBubble(t, func(p *place) {
		c := openIn(p, Options[int]{TTL: time.Hour})
		var wg sync.WaitGroup
		for _, keys := range [][2]string{{"a", "b"}, {"b", "a"}} {
			wg.Go(func() {
				_, err := c.Update(p.ctx, keys[0], 0, func(int, bool) (int, cacher.Action) {
					<-time.After(time.Millisecond)
					n, _ := c.Update(p.ctx, keys[1], 0, func(n int, _ bool) (int, cacher.Action) { return n, cacher.Skip })
					return n + 1, cacher.Store
				})
				assert.NoError(p, err)
			})
		}
		wg.Wait()
		assert.Equal(p, 2, stats(p, c).Len)
	})
}
