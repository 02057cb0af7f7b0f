package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

var redisArgs = flag.String("redis-args", "", "for the servers of the graceful failover, such as --min-replicas-to-write 1")

// newEndpoint returns a managed service's one address.
func newEndpoint(t *testing.T, backend *testproc.Redis) *testproc.Proxy {
	return testproc.StartProxy(t, testproc.Link{To: backend.Addr})
}

func moveTo(backend *testproc.Redis) func(*testproc.Link) {
	return func(l *testproc.Link) { l.To = backend.Addr }
}

// refuseRESP3 is for new connections. Redis itself answers NOPROTO to a version that it lacks.
func refuseRESP3(refuse bool) func(*testproc.Link) {
	version := map[bool]string{true: "9", false: "3"}[refuse]
	return func(l *testproc.Link) {
		l.Rewrite = func(b []byte) []byte {
			return bytes.Replace(b, []byte("HELLO\r\n$1\r\n3"), []byte("HELLO\r\n$1\r\n"+version), 1)
		}
	}
}

// awaitRefusal may take several writes, since the last try of one can run out of time before Redis has refused it.
func awaitRefusal(t *testing.T, s *testproc.Server, cause string) {
	testproc.Eventually(t, func() bool { return strings.Contains(want(t, 503, "PUT", s.URL+"/object/refused", "1"), cause) })
}

func TestAFailoverBehindOneAddressIsReportedAndFollowed(t *testing.T) {
	testproc.Slow(t)
	primary, hooks := testproc.StartRedis(t), newTally(t)
	replica, address := testproc.StartReplica(t, primary), newEndpoint(t, primary)
	s := serve(t, "--config", hooks.config(t, address.URL(), 1))
	expireOver(t, s, "k", 100, time.Second, time.Second)

	primary.Do(t, "failover")
	s.Await(t, "is a replica", 1) // with no request to prompt it
	assert.Zero(t, s.Metric(t, "cacher_store_up"))
	var refusals sync.WaitGroup
	for range 4 { // those that queue behind the first must not be sent after their own 503
		refusals.Go(func() {
			status, body := call("PUT", s.URL+"/object/refused", "1")
			assert.Equal(t, 503, status, body)
		})
	}
	awaitRefusal(t, s, "its primary has not been found yet")
	refusals.Wait()

	address.Change(moveTo(replica))
	moved := time.Now()
	want(t, 200, "PUT", s.URL+"/object/saved", "1")
	t.Logf("a write succeeded %v after the address moved", time.Since(moved))
	s.Await(t, "the new primary is in use", 1)
	hooks.await(t, s, 100)
	want(t, 404, "GET", s.URL+"/object/refused", "")
}

func TestTimeoutsFollowAFailoverThatOnlyTheRequestsConnectionHasNoticed(t *testing.T) {
	testproc.Slow(t)
	primary, hooks := testproc.StartRedis(t), newTally(t)
	replica, address := testproc.StartReplica(t, primary), newEndpoint(t, primary)
	s := serve(t, "--config", hooks.config(t, address.URL(), 1))
	address.Change(moveTo(replica))
	requests := regexp.MustCompile(`(?m)^id=(\d+) .* flags=N .* cmd=(eval|ping)`).FindStringSubmatch(primary.Do(t, "client", "list"))
	require.NotNil(t, requests)
	primary.Do(t, "client", "kill", "id", requests[1])
	primary.Do(t, "failover")
	testproc.Eventually(t, func() bool { status, _ := call("PUT", s.URL+"/object/k?ttl=1ms", `"v"`); return status == 200 })
	hooks.await(t, s, 1)
}

func TestOverRESP2TimeoutsComeAndAFailoverIsFollowed(t *testing.T) {
	for name, c := range map[string]struct {
		args              []string
		resp2, resp2Later bool
	}{
		"NOPROTO":                  {nil, true, true},
		"NOPROTO after a failover": {nil, false, true},
		"no HELLO":                 {[]string{"--rename-command", "HELLO", ""}, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			testproc.Slow(t)
			primary, hooks := testproc.StartRedis(t, c.args...), newTally(t)
			replica, address := testproc.StartReplica(t, primary, c.args...), newEndpoint(t, primary)
			address.Change(refuseRESP3(c.resp2))
			s := serve(t, "--config", hooks.config(t, address.URL(), 1))
			expireOver(t, s, "before", 10, time.Millisecond, time.Millisecond)
			hooks.await(t, s, 10)
			expireOver(t, s, "after", 10, time.Second, time.Millisecond)

			address.Change(refuseRESP3(c.resp2Later))
			address.Change(moveTo(replica))
			if primary.Do(t, "failover"); c.resp2 != c.resp2Later {
				replica.Await(t, " MODE enabled", 1)
				primary.Kill()
			}
			hooks.await(t, s, 20)
			want(t, 200, "PUT", s.URL+"/object/k", "1")
		})
	}
}

func TestSentinelsAndClustersCanBeReachedOverRESP2(t *testing.T) {
	testproc.Slow(t)
	behindProxy := func(server *testproc.Redis) string {
		address := newEndpoint(t, server)
		address.Change(refuseRESP3(true))
		return address.Addr
	}
	node := testproc.StartClusterNode(t)
	nodeAddr := behindProxy(node)
	node.Do(t, "config", "set", "cluster-announce-ip", "127.0.0.1", "cluster-announce-port", testproc.Port(nodeAddr))
	node.Do(t, "cluster", "addslotsrange", "0", "16383")
	sentinel := testproc.StartSentinel(t, behindProxy(testproc.StartRedis(t)))
	node.Await(t, "Cluster state changed: ok", 1)
	for _, url := range []string{"redis+cluster://" + nodeAddr, "redis+sentinel://" + behindProxy(sentinel) + "/main"} {
		hooks := newTally(t)
		s := serve(t, "--config", hooks.config(t, url, 2))
		expireOver(t, s, "k", 10, time.Millisecond, time.Millisecond)
		hooks.await(t, s, 10)
	}
}

// startSentinels returns a URL, once three sentinels know each other and the replica.
func startSentinels(t *testing.T, primary *testproc.Redis) (string, []*testproc.Redis) {
	var sentinels []*testproc.Redis
	var addrs []string
	for range 3 {
		s := testproc.StartSentinel(t, primary.Addr)
		sentinels, addrs = append(sentinels, s), append(addrs, s.Addr)
	}
	for _, s := range sentinels {
		s.Await(t, "+sentinel ", 2)
		s.Await(t, "+slave ", 1)
	}
	return "redis+sentinel://" + strings.Join(addrs, ",") + "/main", sentinels
}

func TestNoTimeoutIsLostWhenSentinelsReplaceAKilledPrimary(t *testing.T) {
	testproc.Slow(t)
	const keys = 10_000
	primary, hooks := testproc.StartRedis(t), newTally(t)
	testproc.StartReplica(t, primary)
	url, sentinels := startSentinels(t, primary)
	s := serve(t, "--config", hooks.config(t, url, 2))
	expireOver(t, s, "k", keys, 2*time.Second, 3*time.Second)
	primary.Replicated(t)
	for _, sentinel := range sentinels {
		require.Equal(t, "OK", sentinel.Do(t, "sentinel", "set", "main", "down-after-milliseconds", "1000"))
	}

	testproc.Eventually(t, func() bool { return hooks.arrived() > keys/4 })
	primary.Kill()
	killed, atKill := time.Now(), hooks.arrived()
	testproc.Eventually(t, func() bool { status, _ := call("PUT", s.URL+"/object/after", "1"); return status == 200 })
	back := time.Since(killed)
	repeated, ids := hooks.await(t, s, keys)
	t.Logf("killed after %d webhooks, and writable after %v; none lost, %d repeated", atKill, back, repeated)
	assert.Equal(t, keys, ids)
}

func TestAGracefulFailoverBySentinelsLosesNoWriteAndGivesNoTimeoutASecondID(t *testing.T) {
	testproc.Slow(t)
	const keys = 5000
	primary, hooks := testproc.StartRedis(t, strings.Fields(*redisArgs)...), newTally(t)
	replica := testproc.StartReplica(t, primary, strings.Fields(*redisArgs)...)
	url, sentinels := startSentinels(t, primary)
	s := serve(t, "--config", hooks.config(t, url, 1))
	expireOver(t, s, "k", keys, 500*time.Millisecond, 4*time.Second)
	var acknowledged, refused int
	var slowest, refusing time.Duration
	var writer sync.WaitGroup
	writer.Go(func() {
		for began := time.Now(); hooks.arrived() < keys && time.Since(began) < testproc.Patience; {
			sent := time.Now()
			if status, _ := call("PUT", fmt.Sprint(s.URL, "/object/written", acknowledged), "1"); status == 200 {
				acknowledged++
			} else {
				refused, refusing = refused+1, refusing+time.Since(sent)
			}
			slowest = max(slowest, time.Since(sent))
		}
	})
	testproc.Eventually(t, func() bool { return hooks.arrived() > 0 && sentinels[1].Do(t, "sentinel", "failover", "main") == "OK" })
	s.Await(t, "the new primary is in use", 1)
	writer.Wait()
	repeated, ids := hooks.await(t, s, keys)
	kept, err := strconv.Atoi(replica.Do(t, "hlen", "cacher:v1:{default/0}:items"))
	require.NoError(t, err)
	t.Logf("%d of %d acknowledged writes lost, %d refused in %v, the slowest took %v; %d webhooks repeated", acknowledged-kept, acknowledged, refused, refusing, slowest, repeated)
	assert.GreaterOrEqual(t, kept, acknowledged)
	assert.Equal(t, keys, ids)
}

func TestSentinelsThatAreSetUpAnewAreFollowedThoughOneIsDown(t *testing.T) {
	old, next := testproc.StartRedis(t), testproc.StartRedis(t)
	var sentinels []*testproc.Redis
	for range 3 { // as after a failover
		sentinels = append(sentinels, testproc.StartSentinel(t, old.Addr, "--sentinel", "config-epoch", "main", "1"))
	}
	s := serve(t, "--store", fmt.Sprintf("redis+sentinel://%s,%s,%s/main", sentinels[0].Addr, sentinels[1].Addr, sentinels[2].Addr))
	sentinels[0].Kill()
	old.Kill()
	for _, sentinel := range sentinels[1:] {
		sentinel.Do(t, "sentinel", "remove", "main")
	}
	for _, sentinel := range sentinels[1:] {
		sentinel.Do(t, "sentinel", "monitor", "main", "127.0.0.1", testproc.Port(next.Addr), "2")
	}
	testproc.Eventually(t, func() bool { status, _ := call("PUT", s.URL+"/object/k", "1"); return status == 200 })
}

func TestAPrimaryThatSentinelsHaveReplacedIsLeftWhileItStillTakesWrites(t *testing.T) {
	testproc.Slow(t)
	primary := testproc.StartRedis(t)
	replica := testproc.StartReplica(t, primary)
	url, sentinels := startSentinels(t, primary)
	s := serve(t, "--store", url)
	sentinels[0].Kill()
	testproc.Eventually(t, func() bool { return sentinels[2].Do(t, "sentinel", "failover", "main") == "OK" })
	s.Await(t, "the new primary is in use", 1)
	want(t, 200, "PUT", s.URL+"/object/k", "1")
	assert.Equal(t, "1", replica.Do(t, "hexists", "cacher:v1:{default/0}:items", "k"))

	sentinels[1].Kill()
	sentinels[2].Kill()
	s.Await(t, "no sentinel names the master", 1)
	want(t, 200, "PUT", s.URL+"/object/k", "2")
}
