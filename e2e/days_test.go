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
	out, err := exec.Command(cacherctl, "--url", s.URL, "--timeout", "1d", "set", "cacherctl", "4d", "value").CombinedOutput()
	require.NoError(t, err, "%s", out)
	for i, key := range []string{"flag", "config", "query", "cacherctl"} {
		o, err := connect(t, s).Get(t.Context(), key)
		require.NoError(t, err)
		assert.Equal(t, time.Duration(i+1)*24*time.Hour, o.TTL.Round(time.Hour), key)
	}
}
