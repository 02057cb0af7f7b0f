package main

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/durable"
)

func TestMain(m *testing.M) {
	if a := os.Args; len(a) != 6 || a[1] != "trade" {
		goleak.VerifyTestMain(m)
	} else if err := trade(orders(a[2]), durable.Options[int]{Dir: a[3], Redis: a[4]}, a[5]); err != nil {
		panic(err)
	}
}

func openShop(t *testing.T, o orders, dir string) (*shop, *clocktest.Clock) {
	s, clock := &shop{orders: o, payWithin: 15 * time.Minute, paying: func(string) bool { return false }}, clocktest.New()
	require.NoError(t, s.open(t.Context(), durable.Options[int]{Dir: dir, Clock: clock}))
	t.Cleanup(func() { assert.NoError(t, s.timeouts.Close(context.Background())) })
	return s, clock
}

// rows returns those whose names match the pattern.
func rows(t *testing.T, o orders, pattern string) (names []string) {
	paths, err := filepath.Glob(filepath.Join(string(o), pattern))
	require.NoError(t, err)
	for _, path := range paths {
		names = append(names, filepath.Base(path))
	}
	return names
}

func pay(t *testing.T, s *shop, id string) bool {
	inTime, err := s.pay(t.Context(), id)
	assert.NoError(t, err)
	return inTime
}

func TestALatePaymentIsRefused(t *testing.T) {
	s, clock := openShop(t, orders(t.TempDir()), "")
	require.NoError(t, s.place(t.Context(), "a", 4200))
	clock.Advance(s.payWithin)
	assert.False(t, pay(t, s, "a"))
	assert.Equal(t, []string{"a.released"}, rows(t, s.orders, "*"))
}

func TestAPaymentCountsWhileTheRenewingCallbackRuns(t *testing.T) {
	s, clock := openShop(t, orders(t.TempDir()), "")
	s.paying = func(id string) bool { return assert.True(t, pay(t, s, id)) } // its Cancel reports false, and drops the Renew
	require.NoError(t, s.place(t.Context(), "a", 4200))
	clock.Advance(time.Hour)
	assert.Equal(t, []string{"a.paid"}, rows(t, s.orders, "*"))
}

// losingReplies carries out each Cancel, and then reports a failure.
type losingReplies struct{ timeouts }

func (l losingReplies) Cancel(ctx context.Context, id string) (int, bool, error) {
	_, _, _ = l.timeouts.Cancel(ctx, id)
	return 0, false, durable.ErrUnavailable
}

func TestAPaymentCountsIfTheReplyToCancelIsLost(t *testing.T) {
	s, clock := openShop(t, orders(t.TempDir()), "")
	s.timeouts = losingReplies{s.timeouts}
	require.NoError(t, s.place(t.Context(), "a", 4200))
	assert.True(t, pay(t, s, "a"))
	assert.True(t, pay(t, s, "a"), "when it is tried again")
	clock.Advance(time.Hour)
	assert.Equal(t, []string{"a.paid"}, rows(t, s.orders, "*"))
}

// crashing copies the cache's directory as a crash would leave it, at the two moments between a call to the cache and a commit.
type crashing struct {
	timeouts
	crash func()
}

func (c crashing) Set(ctx context.Context, id string, cents int, ttl time.Duration) error {
	defer c.crash()
	return c.timeouts.Set(ctx, id, cents, ttl)
}

func (c crashing) Cancel(ctx context.Context, id string) (int, bool, error) {
	c.crash()
	defer c.crash()
	return c.timeouts.Cancel(ctx, id)
}

func TestNoCrashBetweenTheCacheAndACommitLeavesAnOrderUnpaid(t *testing.T) {
	dir := t.TempDir()
	s, _ := openShop(t, orders(t.TempDir()), dir)
	var outcomes [][]string
	crash := func() {
		rowsLeft, dirLeft := t.TempDir(), t.TempDir()
		require.NoError(t, os.CopyFS(rowsLeft, os.DirFS(string(s.orders))))
		require.NoError(t, os.CopyFS(dirLeft, os.DirFS(dir)))
		_, clock := openShop(t, orders(rowsLeft), dirLeft)
		clock.Advance(time.Hour)
		outcomes = append(outcomes, rows(t, orders(rowsLeft), "*"))
	}
	s.timeouts = crashing{s.timeouts, crash}
	require.NoError(t, s.place(t.Context(), "a", 4200))
	crash()
	require.True(t, pay(t, s, "a"))
	assert.Equal(t, [][]string{nil, {"a.released"}, {"a.paid"}, {"a.paid"}}, outcomes)
}
