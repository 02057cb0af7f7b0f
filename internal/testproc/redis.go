package testproc

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Redis is a real redis-server.
type Redis struct {
	*Process
	Addr string
}

// StartRedis skips the test if redis-server is not installed, or fails it if
// REQUIRE_REDIS is set.
func StartRedis(t testing.TB, args ...string) *Redis { return StartRedisAt(t, FreeAddr(t), args...) }

// StartRedisAt is StartRedis on a given address.
func StartRedisAt(t testing.TB, addr string, args ...string) *Redis {
	if _, err := exec.LookPath("redis-server"); err != nil {
		require.Empty(t, os.Getenv("REQUIRE_REDIS"), "redis-server is not installed")
		t.Skip("redis-server is not installed")
	}
	args = slices.Concat([]string{"--bind", "127.0.0.1", "--port", Port(addr), "--save", ""}, args)
	r := &Redis{Start(t, exec.Command("redis-server", args...)), addr}
	r.Await(t, "Ready to accept connections", 1)
	return r
}

// URL returns the server's redis:// URL.
func (r *Redis) URL() string { return "redis://" + r.Addr }

// Do runs redis-cli, and returns what it prints.
func (r *Redis) Do(t testing.TB, args ...string) string {
	out, err := exec.Command("redis-cli", slices.Concat([]string{"-h", "127.0.0.1", "-p", Port(r.Addr)}, args)...).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return strings.TrimSpace(string(out))
}

// StartCluster returns three masters, then their three replicas, all in sync.
func StartCluster(t testing.TB) []*Redis {
	var nodes []*Redis
	create := []string{"--cluster", "create"}
	for range 6 {
		node := StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", Port(FreeAddr(t)), "--cluster-node-timeout", "2000",
			"--repl-diskless-sync-delay", "0")
		nodes, create = append(nodes, node), append(create, node.Addr)
	}
	nodes[0].Do(t, append(create, "--cluster-replicas", "1", "--cluster-yes")...)
	for i, node := range nodes {
		Eventually(t, func() bool {
			return strings.Contains(node.Do(t, "cluster", "info"), "cluster_state:ok") &&
				strings.Count(node.Do(t, "cluster", "nodes"), "slave") == 3 &&
				(i < 3 || strings.Contains(node.Do(t, "info", "replication"), "master_link_status:up"))
		})
	}
	return nodes
}
