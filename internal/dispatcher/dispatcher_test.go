package dispatcher_test

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/dispatcher"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func start(t *testing.T, c dispatcher.Config, clk *clocktest.Clock, keys ...string) (*dispatcher.Dispatcher, *memstore.Store) {
	d, s := prepare(t, c, clk, keys...)
	d.Start(s)
	return d, s
}

// prepare returns a dispatcher for a store in which the keys have just timed out.
func prepare(t *testing.T, c dispatcher.Config, clk *clocktest.Clock, keys ...string) (*dispatcher.Dispatcher, *memstore.Store) {
	if c.Concurrency = cmp.Or(c.Concurrency, 2); c.Settled == nil {
		c.Settled = func(a *store.Answer) { assert.NoError(t, a.Err) }
	}
	d := dispatcher.New(c)
	s, _, err := memstore.Open(memstore.Config{Clock: clk, Config: store.Config{
		MaxBytes: 1 << 20, Interval: time.Second, Hooks: store.Hooks{OnTimeout: "h"}, MaxPending: 100, MaxPendingBytes: 1 << 20, Due: d.Wake,
	}})
	require.NoError(t, err)
	require.NoError(t, s.Start(nil, false))
	t.Cleanup(func() { assert.NoError(t, d.Close(context.Background())); s.Close() })
	for _, key := range keys {
		_, err := s.Do(t.Context(), store.Op{Kind: store.Put, Key: key, TTL: time.Second})
		require.NoError(t, err)
	}
	clk.Advance(time.Second)
	return d, s
}

func TestAdvanceWaitsForCallsRetriesAndVerdicts(t *testing.T) {
	clk := clocktest.New()
	var attempts []int
	_, s := start(t, dispatcher.Config{Clock: clk, Call: func(_ context.Context, d store.Delivery) (store.Verdict, error) {
		if attempts = append(attempts, d.Attempts); d.Attempts < 3 {
			return store.Verdict{}, errors.New("not yet")
		}
		return store.Verdict{TTL: time.Hour}, nil
	}}, clk, "k")
	clk.Advance(0)
	assert.Equal(t, []int{0}, attempts)
	clk.Advance(7 * time.Second)
	assert.Equal(t, []int{0, 1, 2, 3}, attempts)
	assert.True(t, s.Get("k").Found)
}

func TestWhatIsClaimedAheadIsGivenBackWhenTheCallsStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clk, calls, proceed := clocktest.New(), make(chan string, 20), make(chan struct{})
		d, s := start(t, dispatcher.Config{ClaimAhead: dispatcher.DefaultClaimAhead, Call: func(_ context.Context, d store.Delivery) (store.Verdict, error) {
			if calls <- d.Event.Key; d.Event.Key > "b" {
				<-proceed
			}
			return store.Verdict{}, nil
		}}, clk, strings.Split("abcdefgh", "")...)
		synctest.Wait()
		assert.Len(t, calls, 4)
		time.Sleep(50 * time.Millisecond) // of the bubble's time, as below
		claimed, _ := s.Claim(t.Context(), storetest.UpTo(9))
		assert.Empty(t, claimed, "the other four are claimed ahead")

		time.Sleep(time.Second)
		claimed, _ = s.Claim(t.Context(), storetest.UpTo(9))
		require.Len(t, claimed, 4)
		assert.Zero(t, claimed[0].Attempts)
		close(proceed)
		require.NoError(t, d.Close(t.Context()))
		assert.Len(t, calls, 4)
	})
}

// distant is a store whose answers take a while.
type distant struct {
	store.Outbox
	delay func() time.Duration
}

func (d distant) Claim(ctx context.Context, demand store.Demand, answers ...*store.Answer) ([]store.Delivery, error) {
	defer time.Sleep(d.delay()) // of a bubble's time
	return d.Outbox.Claim(ctx, demand, answers...)
}

func TestNoClaimOvertakesOneThatIsGivenBack(t *testing.T) {
	delays := func(seed uint64) func() time.Duration {
		rnd := rand.New(rand.NewPCG(seed, 1))
		return func() time.Duration { return []time.Duration{1, 2, 3, 7, 61, 127}[rnd.IntN(6)] * time.Millisecond }
	}
	keys := strings.Split("abcdefghijklmnopqrstuvwxyz", "")
	for seed := range uint64(50) {
		synctest.Test(t, func(t *testing.T) {
			calls, delay := make(chan string), delays(2*seed)
			d, s := prepare(t, dispatcher.Config{Concurrency: 1, ClaimAhead: dispatcher.DefaultClaimAhead, Call: func(_ context.Context, d store.Delivery) (store.Verdict, error) {
				calls <- d.Event.Key
				time.Sleep(delay())
				return store.Verdict{}, nil
			}}, clocktest.New(), keys...)
			d.Start(distant{s, delays(2*seed + 1)})
			var started []string
			for range keys {
				started = append(started, <-calls)
			}
			require.Equal(t, keys, started, "seed %d", seed)
		})
	}
}

func TestCallsAreBoundedAndThoseThatCloseCutsOffStayPending(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clk, calls, proceed := clocktest.New(), make(chan string, 9), make(chan struct{})
		d, s := start(t, dispatcher.Config{Call: func(ctx context.Context, d store.Delivery) (store.Verdict, error) {
			calls <- d.Event.Key
			select {
			case <-proceed:
			case <-ctx.Done():
			}
			return store.Verdict{}, ctx.Err()
		}}, clk, "a", "b", "c", "d")
		synctest.Wait()
		assert.Len(t, calls, 2)
		proceed <- struct{}{}
		synctest.Wait()
		assert.Len(t, calls, 3)

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.ErrorIs(t, d.Close(ctx), context.DeadlineExceeded)
		synctest.Wait()
		pending, _, err := s.Deliveries(t.Context(), store.Query{Limit: 9})
		require.NoError(t, err)
		require.Len(t, pending, 3)
		assert.Zero(t, pending[0].Attempts+pending[1].Attempts)
		assert.Len(t, calls, 3)
	})
}

// frozenOnce is an outbox whose process stands still after its first claim.
type frozenOnce struct {
	store.Outbox
	answers []store.OutcomeKind
	thawed  bool
}

func (f *frozenOnce) Claim(ctx context.Context, demand store.Demand, answers ...*store.Answer) ([]store.Delivery, error) {
	for _, a := range answers {
		f.answers = append(f.answers, a.Kind)
	}
	claimed, err := f.Outbox.Claim(ctx, demand, answers...)
	if !f.thawed {
		f.thawed = true
		<-time.After(time.Minute)
	}
	return claimed, err
}

func TestAStaleClaimIsNeitherStartedNorAnsweredAndIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls, reported := 0, error(nil)
		d, s := prepare(t, dispatcher.Config{StartWithin: time.Second, Settled: func(a *store.Answer) { reported = a.Err }, Call: func(context.Context, store.Delivery) (store.Verdict, error) {
			calls++
			return store.Verdict{}, nil
		}}, clocktest.New(), "k")
		outbox := &frozenOnce{Outbox: s}
		d.Start(outbox)
		<-time.After(time.Hour)
		synctest.Wait()
		assert.Empty(t, outbox.answers)
		assert.Zero(t, calls)
		assert.ErrorIs(t, reported, store.ErrLost)
	})
}
