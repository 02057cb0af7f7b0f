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

func TestOnlyTheSilentWorkerIsReported(t *testing.T) {
	clk := clocktest.New()
	var reports []string
	m, err := newMonitor(clk, 30*time.Second, func(worker, status string) { reports = append(reports, worker+": "+status) })
	require.NoError(t, err)
	defer m.Close()

	require.NoError(t, m.beat("silent", "job 7"))
	for range 10 {
		require.NoError(t, m.beat("steady", "idle"))
		clk.Advance(20 * time.Second)
	}
	assert.Equal(t, []string{"silent: job 7"}, reports)
}
