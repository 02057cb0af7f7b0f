package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestTwoProcessesRacingForTheLastSlotsNeverExceedTheLimit(t *testing.T) {
	redis := testproc.StartRedis(t)
	for _, policy := range []string{"REJECT", "CLOSEST_TTL", "OLDEST_FIRST", "NEWEST_FIRST", "LRU"} {
		args := []string{"--store", redis.URL(), "--store-prefix", policy, "--slots", "50", "--policy", policy}
		servers := []*testproc.Server{serve(t, args...), serve(t, args...)}
		var stored atomic.Int32
		var wg sync.WaitGroup
		for id := range 8 {
			wg.Go(func() {
				for i := range 25 {
					if status, _ := call("PUT", fmt.Sprintf("%s/object/%d-%d", servers[id%2].URL, id, i), "x"); status == 200 {
						stored.Add(1)
					}
					info, err := connect(t, servers[id%2]).Info(t.Context())
					assert.NoError(t, err)
					assert.LessOrEqual(t, info.Size, 50)
				}
			})
		}
		wg.Wait()
		assert.EqualValues(t, map[bool]int{true: 50, false: 200}[policy == "REJECT"], stored.Load())
		assert.Equal(t, "50", redis.Do(t, "hlen", policy+":v1:{default/0}:items"))
	}
}

func TestEveryDialectSeesTheSameDataThroughEitherProcess(t *testing.T) {
	args := []string{"--store", testproc.StartRedis(t).URL(), "--enable", "all"}
	a, b := serve(t, args...).URL, serve(t, args...).URL
	want(t, 200, "PUT", a+"/object/o", `{"n":1}`)
	want(t, 200, "POST", b+"/v1/default/s", "value=5")
	assert.JSONEq(t, `{"errors":[],"response":[7]}`, want(t, 200, "GET", a+"/incr?s=2", ""))
	assert.JSONEq(t, `{"errors":[],"response":[{"o":{"n":1},"s":7}]}`, want(t, 200, "GET", b+"/dump", ""))
	assert.Equal(t, "7", want(t, 200, "DELETE", b+"/object/s?pop=true", ""))
	want(t, 404, "GET", a+"/default/s", "")
}

func TestClusterLosesNoHookToADeadProcessAndOutlivesADeadMaster(t *testing.T) {
	const keys = 10_000
	nodes := testproc.StartCluster(t)

	var mu sync.Mutex
	calls, ids := map[string]int{}, map[string]bool{}
	arrived := func() int { mu.Lock(); defer mu.Unlock(); return len(calls) }
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var e struct{ Key, Value string }
		if json.NewDecoder(r.Body).Decode(&e) == nil && e.Value == "v" {
			mu.Lock()
			defer mu.Unlock()
			calls[e.Key]++
			ids[r.Header.Get("webhook-id")] = true
		}
	}))
	defer receiver.Close()
	config := configFile(t, `{"store": "redis+cluster://%s?addr=%s", "shards": 8, "slots": 0, "onTimeout": "h", "hookTimeout": "2s",
		"hooks": {"h": {"url": %q, "secret": %q}}}`, nodes[0].Addr, nodes[1].Addr, receiver.URL, secret)
	doomed, survivor := serve(t, "--config", config), serve(t, "--config", config)

	for _, s := range []*testproc.Server{doomed, survivor} {
		assert.Contains(t, want(t, 200, "POST", s.URL+"/set", pairs(s.URL, keys/2, "v")), `"errors":[]`)
	}
	for _, s := range []*testproc.Server{doomed, survivor} {
		want(t, 200, "POST", s.URL+"/expire", pairs(s.URL, keys/2, "500"))
	}
	testproc.Eventually(t, func() bool { return arrived() > keys/4 })
	require.Positive(t, doomed.Metric(t, "cacher_hook_attempts_total"))
	doomed.Kill()
	atKill := arrived()
	testproc.Eventually(t, func() bool { return arrived() == keys && survivor.Metric(t, "cacher_hook_pending") == 0 })
	mu.Lock()
	duplicates := -keys
	for _, n := range calls {
		duplicates += n
	}
	assert.Len(t, ids, keys, "a duplicate has the ID of its original")
	mu.Unlock()
	t.Logf("killed a process after %d of %d webhooks; all arrived, with %d duplicates", atKill, keys, duplicates)

	batch := pairs("kept", 100, "1") // over every shard
	want(t, 200, "POST", survivor.URL+"/set", batch)
	master := nodes[0]
	offset := strings.Fields(master.Do(t, "role"))[1]
	require.NotEqual(t, "0", master.Do(t, "dbsize"))
	testproc.Eventually(t, func() bool { // replication is asynchronous
		role := strings.Fields(master.Do(t, "role"))
		return fmt.Sprintf("%20s", role[len(role)-1]) >= fmt.Sprintf("%20s", offset)
	})
	master.Kill()
	killed, refused, slowest := time.Now(), 0, time.Duration(0)
	testproc.Eventually(t, func() bool {
		start := time.Now()
		status, body := call("POST", survivor.URL+"/get", batch)
		if slowest = max(slowest, time.Since(start)); status != 200 {
			require.Equal(t, 503, status, body)
			refused++
		}
		return status == 200
	})
	t.Logf("killed a master: %d requests got 503, the slowest in %v; serving again after %v", refused, slowest, time.Since(killed))
	assert.Positive(t, refused)
	assert.NotContains(t, want(t, 200, "POST", survivor.URL+"/get", batch), "null")
	want(t, 200, "POST", survivor.URL+"/set", batch)
}
