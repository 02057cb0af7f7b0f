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

func newFleet(t *testing.T, p provider, ids ...string) (*fleet, *clocktest.Clock) {
	clk := clocktest.New()
	f := &fleet{provider: p, clock: clk, idle: 10 * time.Minute, maxAge: 2 * time.Hour}
	require.NoError(t, f.start(t.Context(), durable.Options[sandbox]{Dir: t.TempDir(), Clock: clk, Workers: 1}))
	t.Cleanup(func() { assert.NoError(t, f.Close(context.Background())) })
	for _, id := range ids {
		require.NoError(t, f.add(t.Context(), id, "host-1"))
	}
	return f, clk
}

func TestOnlyIdleSandboxesAreStopped(t *testing.T) {
	ctx, building := t.Context(), "building"
	var stopped []string
	f, clk := newFleet(t, provider{
		busy: func(id string) bool { return id == building },
		stop: func(_ context.Context, id string, _ sandbox) error { stopped = append(stopped, id); return nil },
	}, "active", "building", "forgotten")

	for range 12 {
		clk.Advance(5 * time.Minute)
		require.NoError(t, f.use(ctx, "active"))
	}
	assert.Equal(t, []string{"forgotten"}, stopped)
	require.ErrorIs(t, f.use(ctx, "forgotten"), errEnded)

	building = ""
	clk.Advance(10 * time.Minute)
	assert.ElementsMatch(t, []string{"forgotten", "building", "active"}, stopped)
}

func TestNeitherUseNorAJobOutlastsTheMaximumAge(t *testing.T) {
	var stopped []string
	f, clk := newFleet(t, provider{
		busy: func(string) bool { return true },
		stop: func(_ context.Context, id string, _ sandbox) error { stopped = append(stopped, id); return nil },
	}, "active", "building")
	for range 23 {
		clk.Advance(5 * time.Minute)
		require.NoError(t, f.use(t.Context(), "active"))
	}
	assert.Empty(t, stopped)
	clk.Advance(5 * time.Minute)
	assert.ElementsMatch(t, []string{"active", "building"}, stopped)
}

func TestA429PutsOffTheNextAttempt(t *testing.T) {
	attempts := 0
	f, clk := newFleet(t, provider{
		busy: func(string) bool { return false },
		stop: func(context.Context, string, sandbox) error { attempts++; return tooManyRequests{5 * time.Minute} },
	}, "forgotten")
	clk.Advance(15*time.Minute - time.Second)
	assert.Equal(t, 1, attempts)
	require.ErrorIs(t, f.use(t.Context(), "forgotten"), errEnded)
	clk.Advance(time.Second)
	assert.Equal(t, 2, attempts)
}
