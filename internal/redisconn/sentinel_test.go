package redisconn

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestASentinelThatMissedAFailoverDoesNotLeadBackWhileOthersAreSilent(t *testing.T) {
	old, current := testproc.StartRedis(t), testproc.StartRedis(t)
	stale, informed := testproc.StartSentinel(t, old.Addr), testproc.StartSentinel(t, current.Addr, "--sentinel", "config-epoch", "main", "1")
	s := newSentinels(dialer{target: target{addrs: []string{stale.Addr, informed.Addr}, master: "main"}, life: t.Context(), timeout: testproc.Patience})
	t.Cleanup(s.close)
	primary := func(demoted bool) string {
		addr, err := s.primary(t.Context(), demoted)
		require.NoError(t, err)
		return addr
	}
	assert.Equal(t, current.Addr, primary(false))
	informed.Kill()
	assert.Equal(t, current.Addr, primary(false))
	assert.Equal(t, old.Addr, primary(true))
}
