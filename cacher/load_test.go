package cacher_test

import (
	"context"
	"errors"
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
		assert.Empty(t, l.loads, "one load per key at a time")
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
