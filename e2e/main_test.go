// Package e2e tests the real binaries, as processes on loopback. No fake clock
// reaches into those, so these tests poll, within bounds.
package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver/client"
)

var cacherd, cacherctl string

var web = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "e2e")
	if err == nil {
		cacherd, err = testproc.Build(dir, "cacherd")
	}
	if err == nil {
		cacherctl, err = testproc.Build(dir, "cacherctl")
	}
	if err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m, goleak.Cleanup(func(code int) {
		_ = os.RemoveAll(dir)
		os.Exit(code)
	}))
}

func run(t *testing.T, args ...string) *testproc.Server {
	t.Helper()
	t.Cleanup(web.CloseIdleConnections)
	return testproc.StartServer(t, exec.Command(cacherd, args...))
}

// serve is run on a free port.
func serve(t *testing.T, args ...string) *testproc.Server {
	t.Helper()
	return run(t, append([]string{"--addr", "127.0.0.1:0"}, args...)...)
}

// limited is serve under the shell's ulimit.
func limited(t *testing.T, ulimit string, args ...string) *testproc.Server {
	t.Cleanup(web.CloseIdleConnections)
	script := []string{"-c", "ulimit " + ulimit + ` && exec "$@"`, "sh", cacherd, "--addr", "127.0.0.1:0"}
	return testproc.StartServer(t, exec.Command("sh", append(script, args...)...))
}

func connect(t *testing.T, s *testproc.Server) *client.Client {
	c, err := client.New(s.URL, client.Options{HTTPClient: web})
	require.NoError(t, err)
	return c
}

// call returns the status and the body, or 0 and the error.
func call(method, url, body string, header ...string) (int, string) {
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return 0, err.Error()
	}
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := web.Do(req)
	if err != nil {
		return 0, err.Error()
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		return 0, err.Error()
	}
	return resp.StatusCode, string(text)
}

func want(t *testing.T, status int, method, url, body string, header ...string) string {
	t.Helper()
	got, text := call(method, url, body, header...)
	require.Equal(t, status, got, "%s %.100s: %.200s", method, url, text)
	return text
}

func configFile(t *testing.T, format string, args ...any) string {
	path := filepath.Join(t.TempDir(), "config.json")
	require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, format, args...), 0o600))
	return path
}

const secret = "whsec_dGhpcyBrZXkgb25seSBzaWducyB0ZXN0cw=="

// pairs returns a form of n keys with the same value.
func pairs(prefix string, n int, value string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, "%s%d=%s&", prefix, i, value)
	}
	return b.String()
}
