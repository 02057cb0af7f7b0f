package e2e

import (
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

// endpoint is a managed service's one address. Its connections stay with the server that they were made to.
type endpoint struct {
	addr    string
	backend atomic.Pointer[testproc.Redis]
}

func newEndpoint(t *testing.T, backend *testproc.Redis) *endpoint {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	e := &endpoint{addr: l.Addr().String()}
	e.backend.Store(backend)
	go func() {
		for front, err := l.Accept(); err == nil; front, err = l.Accept() {
			go e.forward(front)
		}
	}()
	return e
}

func (e *endpoint) forward(front net.Conn) {
	defer front.Close()
	back, err := net.Dial("tcp", e.backend.Load().Addr)
	if err != nil {
		return
	}
	go func() { _, _ = io.Copy(back, front); _ = back.Close() }()
	_, _ = io.Copy(front, back)
}

// awaitRefusal may take several writes, since the last try of one can run out of time before Redis has refused it.
func awaitRefusal(t *testing.T, s *testproc.Server, cause string) {
	testproc.Eventually(t, func() bool { return strings.Contains(want(t, 503, "PUT", s.URL+"/object/refused", "1"), cause) })
}

func TestAFailoverBehindOneAddressIsReportedAndFollowed(t *testing.T) {
	testproc.Slow(t)
	primary, hooks := testproc.StartRedis(t), newTally(t)
	replica, address := testproc.StartReplica(t, primary), newEndpoint(t, primary)
	s := serve(t, "--config", hooks.config(t, "redis://"+address.addr, 1))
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

	address.backend.Store(replica)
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
	s := serve(t, "--config", hooks.config(t, "redis://"+address.addr, 1))
	address.backend.Store(replica)
	requests := regexp.MustCompile(`(?m)^id=(\d+) .* flags=N .* cmd=(eval|ping)`).FindStringSubmatch(primary.Do(t, "client", "list"))
	require.NotNil(t, requests)
	primary.Do(t, "client", "kill", "id", requests[1])
	primary.Do(t, "failover")
	testproc.Eventually(t, func() bool { status, _ := call("PUT", s.URL+"/object/k?ttl=1ms", `"v"`); return status == 200 })
	hooks.await(t, s, 1)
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
	url, _ := startSentinels(t, primary)
	s := serve(t, "--config", hooks.config(t, url, 2))
	expireOver(t, s, "k", keys, 2*time.Second, 3*time.Second)
	primary.Replicated(t)

	testproc.Eventually(t, func() bool { return hooks.arrived() > keys/4 })
	primary.Kill()
	killed, atKill := time.Now(), hooks.arrived()
	testproc.Eventually(t, func() bool { status, _ := call("PUT", s.URL+"/object/after", "1"); return status == 200 })
	back := time.Since(killed)
	repeated, ids := hooks.await(t, s, keys)
	t.Logf("killed after %d webhooks, and writable after %v; none lost, %d repeated, %d of them under a new ID", atKill, back, repeated, ids-keys)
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
