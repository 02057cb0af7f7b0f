package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestSessionsEndAtEitherLimit(t *testing.T) {
	clock := clocktest.New()
	start, ended := clock.Now(), map[string]time.Duration{}
	sessions, err := newSessions(clock, 30*time.Minute, 8*time.Hour, func(s *session) { ended[s.user] = clock.Since(start) })
	require.NoError(t, err)
	defer sessions.Close()

	require.NoError(t, sessions.Set("1", &session{"idle"}, cacher.DefaultTTL))
	require.NoError(t, sessions.Set("2", &session{"busy"}, cacher.DefaultTTL))
	for clock.Since(start) < 9*time.Hour {
		_, found := sessions.Get("2")
		assert.Equal(t, clock.Since(start) < 8*time.Hour, found)
		clock.Advance(20 * time.Minute)
	}
	assert.Equal(t, map[string]time.Duration{"idle": 30 * time.Minute, "busy": 8 * time.Hour}, ended)
}
