package main

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEachTokenIsKeptForItsOwnLifetime(t *testing.T) {
	clock, fetches := clocktest.New(), map[string]int{}
	lifetimes := map[string]time.Duration{"short": 10 * time.Minute, "long": 100 * time.Minute, "expired": 0}
	all, err := newTokens(clock, func(_ context.Context, scope string) (token, error) {
		fetches[scope]++
		return token{scope, lifetimes[scope]}, nil
	})
	require.NoError(t, err)
	defer all.cache.Close()

	for range 90 {
		for scope := range lifetimes {
			got, err := all.get(t.Context(), scope)
			require.NoError(t, err)
			assert.Equal(t, scope, got.text)
		}
		clock.Advance(time.Minute)
	}
	assert.Equal(t, map[string]int{"short": 10, "long": 1, "expired": 90}, fetches)
}
