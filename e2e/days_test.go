package e2e

import (
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestBothCommandsTakeDays(t *testing.T) {
	s := serve(t, "--ttl", "1d", "--hook-retry-for", "1d", "--config", configFile(t, `{"commandTtl": "2d"}`))
	want(t, 200, "PUT", s.URL+"/object/flag", "")
	want(t, 200, "GET", s.URL+"/set?config=1", "")
	want(t, 200, "PUT", s.URL+"/object/query?ttl=3d", "")
	out, err := exec.Command(cacherctl, "--url", s.URL, "--timeout", "1d", "set", "cacherctl", "3d", "printer").CombinedOutput()
	require.NoError(t, err, "%s", out)
	assert.Contains(t, string(out), "3d is stored as part of the value")
	assert.Equal(t, "3d printer", want(t, 200, "GET", s.URL+"/object/cacherctl", ""))
	require.NoError(t, exec.Command(cacherctl, "--url", s.URL, "touch", "cacherctl", "4d").Run())
	for i, key := range []string{"flag", "config", "query", "cacherctl"} {
		o, err := connect(t, s).Get(t.Context(), key)
		require.NoError(t, err)
		assert.Equal(t, time.Duration(i+1)*24*time.Hour, o.TTL.Round(time.Hour), key)
	}
}
