//go:build unix

package e2e

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestControllerOutlivesADeadAndAHangingNode(t *testing.T) {
	testproc.Slow(t)
	port := func() string { return testproc.Port(testproc.FreeAddr(t)) }
	local := port()
	config := configFile(t, `{"port": %s, "mono": false, "nodeTimeout": "1s", "token": "t", "nodes": [
		{"name": "users", "host": "http://127.0.0.1", "port": %s, "maxSize": 5},
		{"name": "carts", "host": "http://127.0.0.1", "port": %s, "maxSize": 5},
		{"name": "local", "port": %s}]}`, port(), port(), port(), local)
	users, carts := run(t, "--config", config, "--node", "users"), run(t, "--config", config, "--node", "carts")
	controller := run(t, "--config", config).URL
	ask := func(status int, method, url string) string {
		return want(t, status, method, url, "value=x", "Authorization", "Bearer t")
	}
	for _, name := range []string{"users", "carts", "local"} {
		ask(200, "POST", controller+"/v1/"+name+"/a")
	}
	assert.Equal(t, "x", ask(200, "GET", users.URL+"/object/a"))
	assert.Equal(t, "x", ask(200, "GET", "http://127.0.0.1:"+local+"/object/a"))

	users.Kill()
	assert.Contains(t, ask(502, "GET", controller+"/users/a"), "Node users") // not 504: it did not wait
	ask(200, "GET", controller+"/carts/a")
	run(t, "--config", config, "--node", "users")
	ask(200, "POST", controller+"/users/a")

	require.NoError(t, carts.Process.Process.Signal(syscall.SIGSTOP))
	testproc.Eventually(t, func() bool { // the signal takes a moment
		status, _ := call("GET", controller+"/carts/a", "", "Authorization", "Bearer t")
		return status != 200
	})
	assert.Contains(t, ask(504, "GET", controller+"/carts/a"), "Node carts did not answer within 1s")
	ask(200, "GET", controller+"/users/a")
	require.NoError(t, carts.Process.Process.Signal(syscall.SIGCONT))
	ask(200, "GET", controller+"/carts/a")
}
