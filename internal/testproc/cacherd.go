package testproc

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Build compiles cacherd or cacherctl into dir, and returns the program's path.
func Build(dir, command string) (string, error) {
	_, here, _, _ := runtime.Caller(0) // the main module, also when called from bench
	path := filepath.Join(dir, command)
	out, err := exec.Command("go", "build", "-C", filepath.Dir(here), "-o", path, "../../restserver/cmd/"+command).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return path, nil
}

// Server is a running cacherd.
type Server struct {
	*Process
	URL string
}

var listening = regexp.MustCompile(`msg=listening url=(\S+)\n`)

// StartServer runs a cacherd command, and waits until it listens.
func StartServer(t testing.TB, cmd *exec.Cmd) *Server {
	t.Helper()
	p := Start(t, cmd)
	p.Await(t, "msg=listening", 1)
	found := listening.FindStringSubmatch(p.Output())
	require.NotNil(t, found)
	return &Server{p, found[1]}
}

// Stop sends SIGTERM, and requires a clean exit.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	require.NoError(t, s.Process.Process.Signal(syscall.SIGTERM))
	require.Zero(t, s.ExitCode(t))
}

// Metric returns the sum of a metric's series.
func (s *Server) Metric(t testing.TB, name string) (sum float64) {
	resp, err := http.Get(s.URL + "/metrics")
	require.NoError(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	for _, m := range regexp.MustCompile(`(?m)^`+name+`(?:\{.*\})? (\S+)$`).FindAllSubmatch(text, -1) {
		value, err := strconv.ParseFloat(string(m[1]), 64)
		require.NoError(t, err)
		sum += value
	}
	return sum
}

// PeakRSS returns the most memory that the process has had, in bytes. It needs Linux.
func (p *Process) PeakRSS(t testing.TB) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	require.NoError(t, err)
	kB, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	require.NoError(t, err)
	return kB * 1024
}
