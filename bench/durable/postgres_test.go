//go:build unix

package durable

import (
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

// startPostgres runs a new server on loopback, with its programs from the PATH or from where Debian keeps them.
func startPostgres(b *testing.B) (pool *pgxpool.Pool, stop func()) {
	programs, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if onPath, err := exec.LookPath("initdb"); err == nil {
		programs = append(programs, onPath)
	} else if len(programs) == 0 {
		b.Skip("Postgres is not installed")
	}
	dir, err := os.MkdirTemp("", "postgres") //nolint:usetesting // b.TempDir is closed to other users
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, os.RemoveAll(dir)) })
	as := &syscall.SysProcAttr{}
	if os.Geteuid() == 0 { // which Postgres refuses to run as
		nobody, err := user.Lookup("nobody")
		require.NoError(b, err)
		id, _ := strconv.Atoi(nobody.Uid)
		require.NoError(b, os.Chown(dir, id, id))
		as.Credential = &syscall.Credential{Uid: uint32(id), Gid: uint32(id)}
	}
	start := func(program string, args ...string) *testproc.Process {
		cmd := exec.Command(filepath.Join(filepath.Dir(programs[len(programs)-1]), program), append(args, "-D", dir)...)
		cmd.Dir, cmd.SysProcAttr = dir, as
		return testproc.Start(b, cmd)
	}
	require.Zero(b, start("initdb", "--no-sync", "--auth", "trust", "--username", "bench", "--encoding", "UTF8").ExitCode(b))
	addr := testproc.FreeAddr(b)
	server := start("postgres", "-h", "127.0.0.1", "-p", testproc.Port(addr), "-k", "", "-c", "shared_buffers=256MB", "-c", "jit=off")
	server.Await(b, "ready to accept connections", 1)
	pool, err = pgxpool.New(b.Context(), "postgres://bench@"+addr+"/postgres?sslmode=disable&pool_max_conns=16")
	require.NoError(b, err)
	return pool, func() {
		pool.Close()
		require.NoError(b, server.Process.Signal(syscall.SIGINT))
		server.ExitCode(b)
	}
}
