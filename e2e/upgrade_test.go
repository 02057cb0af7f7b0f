package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestEachReleaseCanShareARedisAndLeavesDataThatOpensWhole(t *testing.T) {
	testproc.Slow(t)
	for _, commit := range []string{"0cf4d49", "50225e6", "a711481"} {
		t.Run(commit, func(t *testing.T) { shareARedis(t, testproc.BuildAt(t, commit, "restserver/cmd/cacherd")) })
	}
}

func shareARedis(t *testing.T, release string) {
	const keys = 1000
	redis, hooks := testproc.StartRedis(t), newTally(t)
	args := []string{"--addr", "127.0.0.1:0", "--config", hooks.config(t, redis.URL(), 2), "--enable", "all"}
	old := testproc.StartServer(t, exec.Command(release, args...))
	want(t, 200, "PUT", old.URL+"/object/binary?ttl=1h", "\xff\n", "Content-Type", "image/png")
	want(t, 200, "PUT", old.URL+"/object/gone?ttl=1ms", "heard")
	testproc.Eventually(t, func() bool { return old.Metric(t, "cacher_timeouts_total") == 1 })

	current := run(t, args...)
	both := []*testproc.Server{old, current}
	for i := range 100 {
		writer, other := both[i%2], both[1-i%2]
		want(t, 200, "POST", writer.URL+"/incr?n", "")
		want(t, 200, "PUT", writer.URL+"/object/k", strconv.Itoa(i))
		want(t, 200, "PATCH", other.URL+"/object/k?ttl=1h", "")
		read := want(t, 200, "GET", other.URL+"/object/k", "")
		assert.Equal(t, strconv.Itoa(i), read)
	}
	expireOver(t, old, "old", keys, 0, time.Second)
	expireOver(t, current, "current", keys, 0, time.Second)
	repeated, _ := hooks.await(t, current, 2*keys)
	assert.Zero(t, repeated)
	assert.Positive(t, min(old.Metric(t, "cacher_hook_attempts_total"), current.Metric(t, "cacher_hook_attempts_total")))

	current.Stop(t)
	expireOver(t, old, "left", keys, 500*time.Millisecond, time.Second)
	old.Kill()
	current = run(t, args...)
	hooks.await(t, current, 3*keys)
	assert.Equal(t, "100", want(t, 200, "GET", current.URL+"/object/n", ""))
	found, err := get(t, current.URL, "binary")
	require.NoError(t, err)
	assert.Equal(t, "\xff\n", found.Body)
	assert.InDelta(t, 3600, found.TTL.Seconds(), 120)
	assert.Equal(t, 3, int(current.Metric(t, "cacher_items")))
	stream := &listener{id: "0-0.0-0", keys: map[string]bool{}}
	stream.read(t, current.URL, func() bool { return len(stream.keys) == 3*keys+1 })
	assert.True(t, stream.keys["gone"])
}

// Each key has two webhooks, which fail at random. One of them renews it once.
func TestServersOfTwoReleasesLoseNoVerdictWhileTheyAreKilled(t *testing.T) {
	testproc.Slow(t)
	const kills, keysEach = 8, 150
	var mu sync.Mutex
	ids, firstDeadline := map[string]map[string]bool{}, map[string]string{} // by hook and key; by key
	// By ID. Without a bound, one of the 6,000 would now and then fail so often that its pauses outlast the test.
	failures := map[string]int{}
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var e struct{ Key, Deadline string }
		err := json.NewDecoder(r.Body).Decode(&e)
		mu.Lock()
		defer mu.Unlock()
		if id := r.Header.Get("Webhook-Id"); err != nil || failures[id] < 2 && rand.N(5) == 0 {
			failures[id]++
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		name := r.URL.Path + " " + e.Key
		if firstDeadline[e.Key] = cmp.Or(firstDeadline[e.Key], e.Deadline); ids[name] == nil {
			ids[name] = map[string]bool{}
		}
		ids[name][r.Header.Get("Webhook-Id")] = true
		if renews := []string{"/own", "/shared"}[e.Key[len(e.Key)-1]%2]; r.URL.Path == renews && e.Deadline == firstDeadline[e.Key] {
			fmt.Fprint(w, `{"ttl": 0.05}`)
		}
	}))
	defer receiver.Close()
	redis, programs := testproc.StartRedis(t), []string{testproc.BuildAt(t, "a711481", "restserver/cmd/cacherd"), cacherd}
	config := configFile(t, `{"store": %q, "shards": 2, "onTimeout": "shared", "hookTimeout": "1s", "hooks": {"own": {"url": %q, "secret": %q}, "shared": {"url": %q, "secret": %[3]q}}}`,
		redis.URL(), receiver.URL+"/own", secret, receiver.URL+"/shared")
	var running [2]*testproc.Server
	for i := range kills + 2 {
		if running[i%2] != nil {
			running[i%2].Kill()
		}
		running[i%2] = testproc.StartServer(t, exec.Command(programs[i%2], "--addr", "127.0.0.1:0", "--config", config))
		for n := range keysEach {
			want(t, 200, "PUT", fmt.Sprintf("%s/object/%d-%d?ttl=%dms&on_timeout=own", running[i%2].URL, i, n, 1+n), "v")
		}
	}
	defer web.CloseIdleConnections()
	testproc.Eventually(t, func() bool {
		return running[1].Metric(t, "cacher_items")+running[1].Metric(t, "cacher_hook_pending") == 0
	})
	testproc.Eventually(t, func() bool { return len(redis.Leftovers(t)) == 0 })
	mu.Lock()
	defer mu.Unlock()
	require.Len(t, ids, 2*(kills+2)*keysEach)
	for name, seen := range ids {
		require.Len(t, seen, 2, name)
	}
}
