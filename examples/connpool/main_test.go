package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestBusyConnectionsStayAndIdleOnesClose(t *testing.T) {
	clk := clocktest.New()
	var closed []string
	p, err := newPool(clk, time.Minute, func(c *conn) { closed = append(closed, c.host) })
	require.NoError(t, err)
	acquire := func(host string) (*conn, func()) {
		c, release, err := p.acquire(host)
		require.NoError(t, err)
		return c, release
	}

	_, releaseIdle := acquire("idle")
	busy, releaseBusy := acquire("busy")
	releaseIdle()
	clk.Advance(time.Hour)
	assert.Equal(t, []string{"idle"}, closed)
	again, releaseAgain := acquire("busy")
	assert.Same(t, busy, again)

	releaseBusy()
	releaseAgain()
	clk.Advance(59 * time.Second)
	assert.Len(t, closed, 1)
	clk.Advance(time.Second)
	assert.Equal(t, []string{"idle", "busy"}, closed)

	_, releaseLast := acquire("last")
	p.shutdown()
	assert.Len(t, closed, 2, "not while it is in use")
	releaseLast()
	assert.Equal(t, []string{"idle", "busy", "last"}, closed)
}
