package main

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestOnlyTheUnpaidOrderIsCancelledAfterACrash(t *testing.T) {
	ctx, dir, afterCrash := t.Context(), t.TempDir(), t.TempDir()
	var attempts []order
	s := shop{
		paying: func(id string) bool { return id == "paying" },
		cancel: func(o order) error {
			if attempts = append(attempts, o); len(attempts) == 1 {
				return errors.New("the warehouse does not answer")
			}
			return nil
		},
	}
	unpaid, err := s.open(ctx, dir, clocktest.New())
	require.NoError(t, err)
	for _, id := range []string{"unpaid", "paying", "paid"} {
		require.NoError(t, unpaid.Set(ctx, id, order{id, 4200}, 15*time.Minute))
	}
	_, inTime, err := unpaid.Cancel(ctx, "paid")
	require.NoError(t, err)
	assert.True(t, inTime)
	require.NoError(t, os.CopyFS(afterCrash, os.DirFS(dir))) // the files as a crash would leave them
	require.NoError(t, unpaid.Close(ctx))

	clk := clocktest.New()
	unpaid, err = s.open(ctx, afterCrash, clk)
	require.NoError(t, err)
	defer func() { assert.NoError(t, unpaid.Close(ctx)) }()
	clk.Advance(time.Hour)
	assert.Equal(t, []order{{"unpaid", 4200}, {"unpaid", 4200}}, attempts)
	_, waiting, err := unpaid.Get(ctx, "paying")
	require.NoError(t, err)
	assert.True(t, waiting)
}
