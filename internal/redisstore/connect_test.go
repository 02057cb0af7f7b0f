package redisstore_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestEveryFormOfURLReachesItsDatabase(t *testing.T) {
	dir, err := os.MkdirTemp("", "sock") //nolint:usetesting // a socket's path must be short
	require.NoError(t, err)
	defer os.RemoveAll(dir)
	socket := filepath.Join(dir, "s")
	redis := testproc.StartRedis(t, "--unixsocket", socket, "--requirepass", "word", "--user", "open", "on", "nopass", "~*", "+@all")
	for i, url := range []string{
		"valkey://:word@" + redis.Addr + "/1", "redis://word@" + redis.Addr + "?db=1", "redis://open@" + redis.Addr + "/1", "unix://word@" + socket + "?db=1",
	} {
		s := open(t, store.Config{}, redisstore.Options{URL: url})
		do(t, s, put(url, time.Hour, ""))
		assert.Len(t, keys(t, s), i+1)
	}
	assert.Empty(t, keys(t, open(t, store.Config{}, redisstore.Options{URL: "redis://word@" + redis.Addr})))
	_, err = try(t, store.Config{}, redisstore.Options{URL: "redis://secret@" + redis.Addr})
	require.ErrorContains(t, err, "WRONGPASS")
	assert.NotContains(t, err.Error(), "secret")
}

func TestTheWrongKindOfServerIsRefusedByName(t *testing.T) {
	primary := testproc.StartRedis(t)
	replica, sentinel := testproc.StartReplica(t, primary), testproc.StartSentinel(t, primary.Addr)
	for url, want := range map[string]string{
		replica.URL():  "is a replica",
		sentinel.URL(): "use redis+sentinel://",
		"redis+sentinel://" + sentinel.Addr + "/other":       `no sentinel names the master "other"`,
		"redis+sentinel://" + testproc.FreeAddr(t) + "/main": "connection refused",
	} {
		_, err := try(t, store.Config{}, redisstore.Options{URL: url})
		assert.ErrorContains(t, err, want)
	}
}

func tlsArgs(cert, key string) func(addr string) []string {
	return func(addr string) []string {
		return []string{"--tls-port", testproc.Port(addr), "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert, "--tls-replication", "yes"}
	}
}

func TestAServerThatIsAnnouncedByItsAddressIsVerifiedByTheURLsName(t *testing.T) {
	for name, valid := range map[string]bool{"localhost": true, "elsewhere.test": false} {
		cert, key := testproc.Certificate(t, name)
		withTLS, node, primary, sentinel := tlsArgs(cert, key), testproc.FreeAddr(t), testproc.FreeAddr(t), testproc.FreeAddr(t)
		cluster := testproc.StartRedis(t, append(withTLS(node), "--cluster-enabled", "yes", "--tls-cluster", "yes",
			"--cluster-port", testproc.Port(testproc.FreeAddr(t)), "--cluster-announce-ip", "127.0.0.1", "--cluster-announce-port", testproc.Port(node))...)
		cluster.Do(t, "cluster", "addslotsrange", "0", "16383")
		testproc.StartRedis(t, withTLS(primary)...)
		testproc.StartSentinel(t, primary, withTLS(sentinel)...)
		if valid {
			cluster.Await(t, "Cluster state changed: ok", 1)
		}
		for _, url := range []string{"rediss+cluster://localhost:" + testproc.Port(node), "rediss+sentinel://localhost:" + testproc.Port(sentinel) + "/main"} {
			s, err := try(t, store.Config{}, redisstore.Options{URL: fmt.Sprintf("%s?ca=%s&cert=%[2]s&key=%s", url, cert, key)})
			if valid {
				require.NoError(t, err)
				require.NoError(t, do(t, s, put("a", time.Hour, ""))[0].Err)
			} else {
				require.ErrorContains(t, err, "certificate is valid for elsewhere.test")
			}
		}
	}
}

func TestSentinelWithTLSAndPasswords(t *testing.T) {
	cert, key := testproc.Certificate(t)
	withTLS := tlsArgs(cert, key)
	primary := testproc.FreeAddr(t)
	testproc.StartRedis(t, append(withTLS(primary), "--requirepass", "same")...)
	for password, query := range map[string]string{"same": "", "other": "&sentinel_password=other"} {
		addr := testproc.FreeAddr(t)
		testproc.StartSentinel(t, primary, append(withTLS(addr), "--requirepass", password, "--sentinel", "auth-pass", "main", "same")...)
		url := fmt.Sprintf("rediss+sentinel://:same@%s,%s/main/3?ca=%s&cert=%[3]s&key=%s%s", testproc.FreeAddr(t), addr, cert, key, query)
		require.NoError(t, do(t, open(t, store.Config{}, redisstore.Options{URL: url}), put("a", time.Hour, ""))[0].Err)
	}
}
