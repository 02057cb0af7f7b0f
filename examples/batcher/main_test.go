package main

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestABatchIsFlushedWhenFullOnTimeoutAndAtShutdown(t *testing.T) {
	clock := clocktest.New()
	var sizes []int
	b, err := newBatcher(clock, time.Second, func(_ string, events []string) { sizes = append(sizes, len(events)) })
	require.NoError(t, err)

	for range batchSize + 1 {
		require.NoError(t, b.add("k", "e"))
	}
	clock.Advance(900 * time.Millisecond)
	require.NoError(t, b.add("k", "e"))
	assert.Equal(t, []int{batchSize}, sizes)
	clock.Advance(100 * time.Millisecond)
	assert.Equal(t, []int{batchSize, 2}, sizes)

	require.NoError(t, b.add("k", "e"))
	require.NoError(t, b.Shutdown(t.Context()))
	assert.Equal(t, []int{batchSize, 2, 1}, sizes)
	assert.ErrorIs(t, b.add("k", "e"), cacher.ErrClosed)
}

func TestEveryAcceptedEventIsFlushedOnceAndInOrder(t *testing.T) {
	clock, flushed := clocktest.New(), map[string][]string{}
	b, err := newBatcher(clock, time.Second, func(_ string, events []string) {
		for _, e := range events {
			flushed[e[:1]] = append(flushed[e[:1]], e)
		}
	})
	require.NoError(t, err)

	var accepted [4][]string
	var started, writers sync.WaitGroup
	for w := range accepted {
		started.Add(1)
		writers.Go(func() {
			for i := range 5000 {
				event := fmt.Sprint(w, "-", i)
				if b.add("k", event) == nil {
					accepted[w] = append(accepted[w], event)
				}
				if i == 500 {
					started.Done()
				}
			}
		})
	}
	clock.Advance(time.Second)
	started.Wait()
	clock.Advance(time.Second)
	require.NoError(t, b.Shutdown(t.Context()))
	writers.Wait()
	for w, events := range accepted {
		assert.Equal(t, events, flushed[fmt.Sprint(w)])
	}
}
