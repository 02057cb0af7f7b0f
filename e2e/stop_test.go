package e2e

import (
	"bufio"
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func TestWithAStalledUploadAStopLosesNoTimeoutAndItsSuccessorWaitsForTheBackup(t *testing.T) {
	testproc.Slow(t)
	dir := t.TempDir()
	old := serve(t, "--backup-dir", dir)
	want(t, 200, "PUT", old.URL+"/object/kept", "1")
	_, answer := dial(t, old, "PUT /object/a HTTP/1.1\r\nHost: x\r\nContent-Length: 4\r\nExpect: 100-continue\r\n\r\n")
	require.Equal(t, 100, status(t, answer))
	want(t, 200, "POST", old.URL+"/set", pairs("due", 10, "1"))
	want(t, 200, "POST", old.URL+"/expire", pairs("due", 10, "2000"))
	stopped := time.Now()
	require.NoError(t, old.Process.Process.Signal(syscall.SIGTERM))

	next := serve(t, "--backup-dir", dir)
	assert.Zero(t, old.ExitCode(t))
	t.Logf("the old one took %v", time.Since(stopped))
	want(t, 200, "GET", next.URL+"/object/kept", "")
	ctx, cancel := context.WithTimeout(t.Context(), testproc.Patience)
	defer cancel()
	heard := map[string]bool{}
	for e, err := range connect(t, next).Watch(ctx, client.WatchOptions{After: "0-0"}) {
		require.NoError(t, err)
		if e.Type == client.Timeout {
			heard[e.Key] = true
		}
		if len(heard) == 10 {
			break
		}
	}
	assert.Len(t, heard, 10)
}

func TestASecondServerOnADirectoryIsRefusedByName(t *testing.T) {
	dir := t.TempDir()
	serve(t, "--backup-dir", dir)
	second := testproc.Start(t, exec.Command(cacherd, "--addr", "127.0.0.1:0", "--backup-dir", dir, "--backup-lock-timeout", "50ms"))
	assert.Equal(t, 1, second.ExitCode(t))
	assert.Contains(t, second.Output(), dir+": another server is using it")

	waiting := testproc.Start(t, exec.Command(cacherd, "--addr", "127.0.0.1:0", "--backup-dir", dir, "--backup-lock-timeout", "1h"))
	waiting.Await(t, "waiting for another server", 1)
	require.NoError(t, waiting.Process.Signal(syscall.SIGTERM))
	assert.Zero(t, waiting.ExitCode(t))
}

func TestNoSignalThatCanBeCaughtSkipsTheLastBackup(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGABRT, syscall.SIGSEGV, syscall.SIGTRAP} {
		dir := t.TempDir()
		s := serve(t, "--backup-dir", dir)
		want(t, 200, "PUT", s.URL+"/object/a", "1")
		require.NoError(t, s.Process.Process.Signal(signal))
		assert.Zero(t, s.ExitCode(t), signal)
		assert.Equal(t, signal != syscall.SIGINT, strings.Contains(s.Output(), "goroutine 1 "), signal)
		want(t, 200, "GET", serve(t, "--backup-dir", dir).URL+"/object/a", "")
	}
}

func TestALogThatNobodyReadsAnyMoreSkipsNoBackup(t *testing.T) {
	dir, addr := t.TempDir(), testproc.FreeAddr(t)
	cmd := exec.Command(cacherd, "--addr", addr, "--backup-dir", dir)
	cmd.Dir, cmd.Env = t.TempDir(), []string{}
	log, err := cmd.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	defer func() { _ = cmd.Process.Kill() }()
	_, err = bufio.NewReader(log).ReadString('\n')
	require.NoError(t, errors.Join(err, log.Close()))
	want(t, 200, "PUT", "http://"+addr+"/object/a", "1")
	require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
	require.NoError(t, cmd.Wait())
	want(t, 200, "GET", serve(t, "--backup-dir", dir).URL+"/object/a", "")
}

func TestSIGHUPReloadsTheCertificateAndGoesOn(t *testing.T) {
	plain := serve(t)
	require.NoError(t, plain.Process.Process.Signal(syscall.SIGHUP))
	plain.Await(t, "going on", 1)
	want(t, 200, "GET", plain.URL+"/healthz", "")

	cert, key := testproc.Certificate(t)
	s := serve(t, "--tls-cert", cert, "--tls-key", key)
	trusting := func(ca string) int {
		return testproc.Start(t, exec.Command(cacherctl, "--url", s.URL, "--ca", ca, "info")).ExitCode(t)
	}
	replace := func(path, with, logged string) {
		text, err := os.ReadFile(with)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, text, 0o600))
		require.NoError(t, s.Process.Process.Signal(syscall.SIGHUP))
		s.Await(t, logged, 1)
	}
	newCert, newKey := testproc.Certificate(t)
	replace(key, newKey, "the old one stays")
	assert.Equal(t, []int{0, 1}, []int{trusting(cert), trusting(newCert)})
	replace(cert, newCert, "reloaded")
	assert.Zero(t, trusting(newCert))
}
