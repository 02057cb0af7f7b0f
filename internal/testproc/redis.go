package testproc

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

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
	Need(t, "redis-server", "REQUIRE_REDIS")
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

// StartClusterNode returns a node that has yet to join a cluster.
func StartClusterNode(t testing.TB) *Redis {
	return StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", Port(FreeAddr(t)), "--cluster-node-timeout", "2000", "--repl-diskless-sync-delay", "0")
}

// StartCluster returns three masters, then their three replicas, all in sync. So that a slow
// node does not pass for a dead one, none is replaced until a test lowers the node timeout.
func StartCluster(t testing.TB) []*Redis {
	var nodes []*Redis
	create := []string{"--cluster", "create"}
	for range 6 {
		node := StartClusterNode(t)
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
	SetNodeTimeout(t, Patience, nodes...)
	return nodes
}

// SetNodeTimeout says how long the nodes of a cluster bear with one that is silent.
func SetNodeTimeout(t testing.TB, timeout time.Duration, nodes ...*Redis) {
	for _, node := range nodes {
		require.Equal(t, "OK", node.Do(t, "config", "set", "cluster-node-timeout", fmt.Sprint(timeout.Milliseconds())))
	}
}

// StartReplica returns a replica that is in sync.
func StartReplica(t testing.TB, primary *Redis, args ...string) *Redis {
	primary.Do(t, "config", "set", "repl-diskless-sync-delay", "0")
	r := StartRedis(t, append([]string{"--replicaof", "127.0.0.1", Port(primary.Addr), "--repl-diskless-sync-delay", "0"}, args...)...)
	Eventually(t, func() bool { return strings.Contains(primary.Do(t, "info", "replication"), "state=online") })
	return r
}

// StartSentinel watches a primary under the name "main", with a quorum of two. It takes a server for
// dead only after a minute, unless a test lowers down-after-milliseconds.
func StartSentinel(t testing.TB, primaryAddr string, args ...string) *Redis {
	addr, config := FreeAddr(t), filepath.Join(t.TempDir(), "sentinel.conf")
	text := fmt.Sprintf("bind 127.0.0.1\nport %s\nsentinel monitor main 127.0.0.1 %s 2\n", Port(addr), Port(primaryAddr)) +
		"sentinel down-after-milliseconds main 60000\nsentinel failover-timeout main 3000\n"
	require.NoError(t, os.WriteFile(config, []byte(text), 0o600))
	r := &Redis{Start(t, exec.Command("redis-server", slices.Concat([]string{config, "--sentinel"}, args)...)), addr}
	r.Await(t, "+monitor", 1)
	return r
}

// Replicated waits until the first replica has all that the server has now.
func (r *Redis) Replicated(t testing.TB) {
	offset := strings.Fields(r.Do(t, "role"))[1]
	Eventually(t, func() bool {
		role := strings.Fields(r.Do(t, "role"))
		return fmt.Sprintf("%20s", role[len(role)-1]) >= fmt.Sprintf("%20s", offset)
	})
}

// AwaitTime waits until the server's clock has passed a time that the store has written, in microseconds.
func (r *Redis) AwaitTime(t testing.TB, micros string) {
	Eventually(t, func() bool {
		return r.Do(t, "eval", "return redis.call('TIME')[1] * 1e6 > ARGV[1] + 0", "0", micros) == "1"
	})
}

// DocumentedACL returns the rules that the manual gives the user "cacher", whose password is "password".
func DocumentedACL(t testing.TB) []string {
	_, here, _, _ := runtime.Caller(0)
	page, err := os.ReadFile(filepath.Join(filepath.Dir(here), "../../docs/operating/scaling.md"))
	require.NoError(t, err)
	rules := regexp.MustCompile(`ACL SETUSER cacher (.*)`).FindSubmatch(page)
	require.NotNil(t, rules)
	return strings.Fields(string(rules[1]))
}

// Leftovers returns the keys, and the counters of deliveries and bytes, that a namespace should not have once it is empty.
func (r *Redis) Leftovers(t testing.TB) (found []string) {
	for key := range strings.FieldsSeq(r.Do(t, "keys", "*")) {
		if !strings.HasSuffix(key, ":meta") && !strings.HasSuffix(key, ":events") {
			found = append(found, key)
		} else if strings.HasSuffix(key, ":meta") {
			counters := regexp.MustCompile(`(?m)^(bytes|reservedBytes|failing|pending.*|failed.*)\n(-?[1-9].*)`)
			found = append(found, counters.FindAllString(r.Do(t, "hgetall", key), -1)...)
		}
	}
	return found
}
