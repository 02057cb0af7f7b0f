package cacher_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
)

type loaded struct {
	value int
	err   error
}

// loader is a cache whose loads block until the test answers them.
type loader struct {
	*cacher.Cache[string, int]
	answers chan loaded
	loads   chan context.Context
}

func withLoader(t *testing.T, opts options, test func(*testing.T, loader)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, loader{open(t, opts), make(chan loaded), make(chan context.Context, 10)})
	})
}

func (l loader) get(ctx context.Context) <-chan loaded {
	result := make(chan loaded, 1)
	go func() {
		value, err := l.GetOrLoad(ctx, "a", forever, func(ctx context.Context, _ string) (int, error) {
			l.loads <- ctx
			answer := <-l.answers
			return answer.value, answer.err
		})
		result <- loaded{value, err}
	}()
	synctest.Wait()
	return result
}

func TestCallersShareOneLoadAndOnesCancellationFailsNoOther(t *testing.T) {
	withLoader(t, options{}, func(t *testing.T, l loader) {
		ctx, cancel := context.WithCancel(t.Context())
		first, second := l.get(ctx), l.get(t.Context())
		cancel()
		require.ErrorIs(t, (<-first).err, context.Canceled)
		require.NoError(t, (<-l.loads).Err())
		l.answers <- loaded{value: 7}
		assert.Equal(t, loaded{value: 7}, <-second)
		assert.Equal(t, loaded{value: 7}, <-l.get(t.Context()))
		assert.Empty(t, l.loads)
	})
}

func TestLoadErrorsAreNotCached(t *testing.T) {
	withLoader(t, options{}, func(t *testing.T, l loader) {
		for _, answer := range []loaded{{err: errors.New("down")}, {value: 7}} {
			result := l.get(t.Context())
			l.answers <- answer
			assert.Equal(t, answer, <-result)
		}
	})
}

func TestAbandonedLoadIsCancelledAndFailsNoLaterCaller(t *testing.T) {
	withLoader(t, options{}, func(t *testing.T, l loader) {
		ctx, cancel := context.WithCancel(t.Context())
		first := l.get(ctx)
		cancel()
		<-first
		require.Error(t, (<-l.loads).Err())
		second := l.get(t.Context())
		require.NoError(t, (<-l.loads).Err(), "it does not wait for the cancelled load")
		l.answers <- loaded{err: context.Canceled}
		l.answers <- loaded{value: 7}
		assert.Equal(t, loaded{value: 7}, <-second)
	})
}

func TestSetDuringALoadWins(t *testing.T) {
	withLoader(t, options{}, func(t *testing.T, l loader) {
		result := l.get(t.Context())
		require.NoError(t, l.Set("a", 1, forever))
		l.answers <- loaded{value: 7}
		assert.Equal(t, loaded{value: 1}, <-result)
		assert.Equal(t, loaded{value: 1}, <-l.get(t.Context()))
	})
}

func TestRemoveDuringALoadWinsAndLaterCallersLoadAfresh(t *testing.T) {
	for _, remove := range []func(loader){func(l loader) { l.Remove("a") }, loader.RemoveAll} {
		withLoader(t, options{}, func(t *testing.T, l loader) {
			before := l.get(t.Context())
			remove(l)
			after := l.get(t.Context())
			l.answers <- loaded{value: 7}
			assert.Equal(t, loaded{value: 7}, <-before)
			assert.False(t, found(l.Get("a")))
			l.answers <- loaded{value: 8}
			assert.Equal(t, loaded{value: 8}, <-after)
		})
	}
}

func TestLoadIntoAFullCacheReturnsTheValueAndErrFull(t *testing.T) {
	withLoader(t, options{Max: 1}, func(t *testing.T, l loader) {
		require.NoError(t, l.Set("b", 1, forever))
		result := l.get(t.Context())
		l.answers <- loaded{value: 7}
		assert.Equal(t, loaded{7, cacher.ErrFull}, <-result)
	})
}

func TestCloseCancelsALoad(t *testing.T) {
	withLoader(t, options{}, func(t *testing.T, l loader) {
		result := l.get(t.Context())
		go l.Close()
		<-(<-l.loads).Done()
		l.answers <- loaded{value: 7}
		require.ErrorIs(t, (<-result).err, cacher.ErrClosed)
	})
}

func TestPanickingLoadFailsItsCallersAndFreesTheKey(t *testing.T) {
	var reported error
	c := open(t, options{OnPanic: func(_ string, err error) { reported = err }})
	_, err := c.GetOrLoad(t.Context(), "a", sec, func(context.Context, string) (int, error) { panic("boom") })
	require.ErrorContains(t, err, "panicked")
	require.ErrorContains(t, reported, "boom")
	value, err := c.GetOrLoad(t.Context(), "a", sec, func(context.Context, string) (int, error) { return 7, nil })
	assert.Equal(t, loaded{value: 7}, loaded{value, err})
}

func TestLoadThatAVerdictOvertookIsNeverStored(t *testing.T) {
	withLoader(t, options{}, func(t *testing.T, l loader) {
		require.NoError(t, l.Set("a", 1, -1, cacher.OnTimeout(func(to timeout) verdict { return to.Renew(sec/2, cacher.OnTimeout[string, int](nil)) })))
		result := l.get(t.Context())
		<-time.After(2 * sec) // renewed, and expired again
		l.answers <- loaded{value: 7}
		<-result
		assert.False(t, found(l.Get("a")))
	})
}

// traffic asks for one key that many times, once per period and with a timeout of two
// seconds. It returns how many requests failed and how many loads ran.
func traffic(t *testing.T, requests int, period time.Duration, load func(ctx context.Context, nth int32) error) (failed, loads int) {
	c := open(t, options{})
	var failures, calls atomic.Int32
	var wg sync.WaitGroup
	for range requests {
		wg.Go(func() {
			ctx, cancel := context.WithCancel(t.Context()) // as when an HTTP client hangs up
			defer time.AfterFunc(2*sec, cancel).Stop()
			defer cancel()
			_, err := c.GetOrLoad(ctx, "a", forever, func(ctx context.Context, _ string) (int, error) { return 7, load(ctx, calls.Add(1)) })
			if err != nil {
				failures.Add(1)
			}
		})
		<-time.After(period)
	}
	wg.Wait()
	return int(failures.Load()), int(calls.Load())
}

func takes(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func TestOneHungLoadFailsOnlyAFewRequests(t *testing.T) {
	for _, period := range []time.Duration{sec, 3 * sec} {
		for _, heedsItsContext := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				release := make(chan struct{})
				defer close(release)
				failed, loads := traffic(t, 300, period, func(ctx context.Context, nth int32) error {
					if nth > 1 {
						return takes(ctx, 10*time.Millisecond)
					}
					if heedsItsContext {
						return takes(ctx, 24*time.Hour)
					}
					<-release
					return assert.AnError
				})
				assert.LessOrEqual(t, failed, 2)
				assert.Equal(t, 2, loads)
			})
		}
	}
}

func TestLoadThatIsSlowerThanItsCallersTimeoutsStillLands(t *testing.T) {
	for _, secondFails := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			failed, loads := traffic(t, 3000, 10*time.Millisecond, func(ctx context.Context, nth int32) error {
				if nth > 1 && secondFails {
					return assert.AnError
				}
				return takes(ctx, 10*sec)
			})
			assert.InDelta(t, 800, failed, 2, "those that gave up before it landed")
			assert.Equal(t, 3, loads)
		})
	}
}

func TestLoadThatIgnoresItsContextLandsAfterAllHaveLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failed, _ := traffic(t, 10, 3*sec, func(context.Context, int32) error { <-time.After(5500 * time.Millisecond); return nil })
		assert.Equal(t, 2, failed)
	})
}

func TestLongOutageRunsFewLoadsAtOnceAndEndsWithinAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var running atomic.Int32
		over := time.Now().Add(time.Hour)
		failed, _ := traffic(t, 4000, sec, func(ctx context.Context, _ int32) error {
			if time.Now().After(over) {
				return nil
			}
			defer running.Add(-1)
			running.Add(1)
			if takes(ctx, time.Millisecond) == nil {
				assert.LessOrEqual(t, running.Load(), int32(4))
			}
			return takes(ctx, 24*time.Hour)
		})
		assert.LessOrEqual(t, failed, 3600+62)
	})
}

func TestStampedeSharesOneLoadThoughSomeCallersAreHasty(t *testing.T) {
	withLoader(t, options{}, func(t *testing.T, l loader) {
		patient := l.get(t.Context())
		for range 100 {
			ctx, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
			require.ErrorIs(t, (<-l.get(ctx)).err, context.DeadlineExceeded)
			cancel()
		}
		l.answers <- loaded{value: 7}
		assert.Equal(t, loaded{value: 7}, <-patient)
		assert.Len(t, l.loads, 1)
	})
}

func TestAfterAnyRemovalANewCallerLoadsAtOnceAndTheOldLoadIsNotStored(t *testing.T) {
	for name, remove := range map[string]func(loader){
		"Remove":     func(l loader) { l.Remove("a") },
		"Cancel":     func(l loader) { l.Cancel("a") },
		"RemoveAll":  loader.RemoveAll,
		"RemoveFunc": func(l loader) { l.RemoveFunc(func(key string, _ int) bool { return key == "a" }) },
	} {
		withLoader(t, options{}, func(t *testing.T, l loader) {
			before := l.get(t.Context())
			remove(l)
			after := l.get(t.Context())
			assert.Len(t, l.loads, 2, name)
			l.answers <- loaded{value: 7}
			<-before
			assert.False(t, found(l.Get("a")), name)
			close(l.answers)
			assert.Equal(t, loaded{}, <-after)
		})
	}
}

func TestDiscardedLoadEndsWithItsOwnLastCaller(t *testing.T) {
	withLoader(t, options{}, func(t *testing.T, l loader) {
		defer close(l.answers)
		ctx, cancel := context.WithCancel(t.Context())
		before := l.get(ctx)
		l.Remove("a")
		l.get(t.Context())
		cancel()
		<-before
		assert.Error(t, (<-l.loads).Err())
	})
}

func TestWriteOrCloseAnswersTheCallersAndEndsTheLoadAtOnce(t *testing.T) {
	for want, act := range map[loaded]func(loader){
		{value: 1}:              func(l loader) { _ = l.Set("a", 1, forever) },
		{value: 2}:              func(l loader) { l.Remove("a"); _ = l.Set("a", 2, forever) },
		{err: cacher.ErrClosed}: func(l loader) { go l.Close() },
	} {
		withLoader(t, options{}, func(t *testing.T, l loader) {
			defer close(l.answers)
			result := l.get(t.Context())
			act(l)
			synctest.Wait()
			require.Len(t, result, 1)
			assert.Equal(t, want, <-result)
			assert.Error(t, (<-l.loads).Err())
		})
	}
}

func TestHungLoadsThatIgnoreTheirContextDoNotPileUp(t *testing.T) {
	for name, theyEnd := range map[string]bool{"they end": true, "they stay": false} {
		synctest.Test(t, func(t *testing.T) {
			c, hang, loads := open(t, options{}), make(chan struct{}), atomic.Int32{}
			release := sync.OnceFunc(func() { close(hang) })
			defer release()
			for range 1000 {
				ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
				_, err := c.GetOrLoad(ctx, "a", forever, func(context.Context, string) (int, error) { loads.Add(1); <-hang; return 0, ctx.Err() })
				cancel()
				require.ErrorIs(t, err, context.DeadlineExceeded)
			}
			assert.LessOrEqual(t, loads.Load(), int32(13), name)

			start, longest := time.Now(), time.Minute
			if theyEnd {
				longest = time.Millisecond
				time.AfterFunc(longest, release)
			}
			value, err := c.GetOrLoad(t.Context(), "a", forever, func(context.Context, string) (int, error) { return 7, nil })
			require.NoError(t, err, name)
			assert.Equal(t, 7, value)
			assert.LessOrEqual(t, time.Since(start), longest, name)
		})
	}
}
