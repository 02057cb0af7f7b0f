package main

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/durable"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestOnlyIdleSandboxesAreStopped(t *testing.T) {
	ctx, clk, building := t.Context(), clocktest.New(), "building"
	var stopped []string
	f, err := openFleet(ctx, durable.Options[sandbox]{Clock: clk, TTL: 10 * time.Minute, Workers: 1}, provider{
		busy: func(id string) bool { return id == building },
		stop: func(_ context.Context, id string, _ sandbox) error { stopped = append(stopped, id); return nil },
	})
	require.NoError(t, err)
	defer func() { assert.NoError(t, f.Close(ctx)) }()
	for _, id := range []string{"active", "building", "forgotten"} {
		require.NoError(t, f.add(ctx, id, sandbox{"host-1"}))
	}

	for range 12 {
		clk.Advance(5 * time.Minute)
		require.NoError(t, f.use(ctx, "active"))
	}
	assert.Equal(t, []string{"forgotten"}, stopped)
	require.ErrorIs(t, f.use(ctx, "forgotten"), errIdle)

	building = ""
	clk.Advance(10 * time.Minute)
	assert.ElementsMatch(t, []string{"forgotten", "building", "active"}, stopped)
}
