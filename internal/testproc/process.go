// Package testproc runs real processes on loopback for tests and benchmarks.
// Each is killed when its test ends.
package testproc

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Patience bounds every wait for another process.
const Patience = 60 * time.Second

// Slow leaves a test that takes seconds out of go test -short.
func Slow(t testing.TB) {
	if testing.Short() {
		t.Skip("it is slow")
	}
}

// Need skips the test if the command is not installed, or fails it if the variable is set.
func Need(t testing.TB, command, variable string) {
	if _, err := exec.LookPath(command); err != nil {
		require.Empty(t, os.Getenv(variable), "%s is not installed", command)
		t.Skip(command, "is not installed")
	}
}

// Process is a running command.
type Process struct {
	*exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

// Start runs a command in an empty directory, unless it has one, and without
// any of cacherd's variables, unless it has an environment.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	p := &Process{Cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdout, cmd.Stderr = p, p; cmd.Dir == "" {
		cmd.Dir = t.TempDir()
	}
	if cmd.Env == nil {
		cmd.Env = []string{"PATH=" + os.Getenv("PATH")}
	}
	require.NoError(t, cmd.Start())
	go func() { _ = cmd.Wait(); close(p.exited) }()
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			output := p.Output()
			t.Logf("%s:\n%s", cmd, output[max(0, len(output)-2000):])
		}
	})
	return p
}

func (p *Process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

// Output returns what the process has printed so far.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// Await waits until the process has printed the text that many times.
func (p *Process) Await(t testing.TB, text string, times int) {
	t.Helper()
	printed := func() bool { return strings.Count(p.Output(), text) >= times }
	Eventually(t, func() bool {
		select {
		case <-p.exited:
			return true
		default:
			return printed()
		}
	})
	require.True(t, printed(), "%s ended before it printed %q", p.Path, text)
}

// Kill is kill -9, and waits for the end.
func (p *Process) Kill() {
	_ = p.Process.Kill()
	<-p.exited
}

// ExitCode waits for the process to end.
func (p *Process) ExitCode(t testing.TB) int {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		require.Fail(t, "the process did not end")
	}
	return p.ProcessState.ExitCode()
}

// Eventually polls for something that another process or the network does, and
// that no fake clock can therefore drive.
func Eventually(t testing.TB, done func() bool) {
	t.Helper()
	poll := time.NewTicker(2 * time.Millisecond)
	defer poll.Stop()
	for start := time.Now(); !done(); <-poll.C {
		require.Less(t, time.Since(start), Patience, "gave up waiting")
	}
}

var handedOut sync.Map

// FreeAddr returns a loopback address that is free. Its port is below the range
// that outgoing connections take theirs from, so it stays free.
func FreeAddr(t testing.TB) string {
	for range 1000 {
		addr := fmt.Sprint("127.0.0.1:", 20000+rand.IntN(12000))
		if _, used := handedOut.LoadOrStore(addr, true); used {
			continue
		}
		if l, err := net.Listen("tcp", addr); err == nil && l.Close() == nil {
			return addr
		}
	}
	require.Fail(t, "no free port")
	return ""
}

// Port returns the port of an address.
func Port(addr string) string { return addr[strings.LastIndexByte(addr, ':')+1:] }
