package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestServesWithTheSettingsInDotenv(t *testing.T) {
	cmd := exec.Command(cacherd)
	cmd.Dir = t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(cmd.Dir, ".env"), []byte("CACHER_ADDR=127.0.0.1:0\nMEMORY_SLOTS=1\n"), 0o600))
	s := testproc.StartServer(t, cmd)
	t.Cleanup(web.CloseIdleConnections)
	want(t, 200, "PUT", s.URL+"/object/a", "1")
	want(t, 507, "PUT", s.URL+"/object/b", "1")
	want(t, 200, "PATCH", s.URL+"/object/a?ttl=10ms", "")
	testproc.Eventually(t, func() bool { status, _ := call("GET", s.URL+"/object/a", ""); return status == 404 })
	want(t, 200, "PUT", s.URL+"/object/b", "1")
}

func TestHelpVersionAndRefusedStarts(t *testing.T) {
	taken := strings.TrimPrefix(serve(t).URL, "http://")
	for _, c := range []struct {
		args, says string
		code       int
	}{
		{"--help", "MEMORY_SLOTS", 0},
		{"--version", "cacherd ", 0},
		{"--policy LFU", "want REJECT", 2},
		{"--addr " + taken, "address already in use", 1},
		{"--addr 127.0.0.1:0 --tls-cert no.pem --tls-key no.pem", "no.pem", 1},
		{"--config " + configFile(t, `{"port": 0, "nodes": [{"name": "manage"}]}`), `"manage": the name is reserved`, 1},
	} {
		p := testproc.Start(t, exec.Command(cacherd, strings.Fields(c.args)...))
		assert.Equal(t, c.code, p.ExitCode(t), c.args)
		assert.Contains(t, p.Output(), c.says)
	}
}

func dial(t *testing.T, s *testproc.Server, format string, args ...any) (*net.TCPConn, *bufio.Reader) {
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(testproc.Patience)))
	_, err = fmt.Fprintf(conn, format, args...)
	require.NoError(t, err)
	return conn.(*net.TCPConn), bufio.NewReader(conn)
}

func status(t *testing.T, r *bufio.Reader) int {
	resp, err := http.ReadResponse(r, nil)
	require.NoError(t, err)
	require.NoError(t, resp.Body.Close())
	return resp.StatusCode
}

func TestSIGTERMDrainsRequestsEndsStreamsAndBacksUp(t *testing.T) {
	dir := t.TempDir()
	s := serve(t, "--backup-dir", dir)
	stream, err := web.Get(s.URL + "/events")
	require.NoError(t, err)
	defer stream.Body.Close()
	upload, answer := dial(t, s, "PUT /object/a HTTP/1.1\r\nHost: x\r\nContent-Length: 4\r\nExpect: 100-continue\r\n\r\n")
	require.Equal(t, 100, status(t, answer))

	require.NoError(t, s.Process.Process.Signal(syscall.SIGTERM))
	_, err = io.ReadAll(stream.Body)
	require.NoError(t, err)
	_, err = io.WriteString(upload, "late")
	require.NoError(t, err)
	assert.Equal(t, 200, status(t, answer))
	assert.Zero(t, s.ExitCode(t))
	assert.Equal(t, "late", want(t, 200, "GET", serve(t, "--backup-dir", dir).URL+"/object/a", ""))
}

func TestCacherctlOverHTTPSWithAToken(t *testing.T) {
	cert, key := testproc.Certificate(t)
	s := serve(t, "--tls-cert", cert, "--tls-key", key, "--token", "t")
	ctl := func(args string) *testproc.Process {
		return testproc.Start(t, exec.Command(cacherctl, append([]string{"--url", s.URL, "--ca", cert}, strings.Fields(args)...)...))
	}
	refused := ctl("get a")
	assert.Equal(t, 1, refused.ExitCode(t))
	assert.Contains(t, refused.Output(), "token")

	watch := ctl("--token t watch")
	watch.Await(t, "watching default", 1)
	assert.Zero(t, ctl("--token t -- set a 10ms -5 degrees").ExitCode(t))
	watch.Await(t, "timeout\ta\t-5 degrees\n", 1)
	require.NoError(t, watch.Process.Signal(os.Interrupt))
	assert.Zero(t, watch.ExitCode(t))
}
