package e2e

import (
	"fmt"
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
	testproc.Slow(t)
	const keys = 10_000
	nodes := testproc.StartCluster(t)

	hooks := newTally(t)
	config := hooks.config(t, fmt.Sprintf("redis+cluster://%s?addr=%s", nodes[0].Addr, nodes[1].Addr), 8)
	doomed, survivor := serve(t, "--config", config), serve(t, "--config", config)

	for _, s := range []*testproc.Server{doomed, survivor} {
		assert.Contains(t, want(t, 200, "POST", s.URL+"/set", pairs(s.URL, keys/2, "v")), `"errors":[]`)
	}
	for _, s := range []*testproc.Server{doomed, survivor} {
		want(t, 200, "POST", s.URL+"/expire", pairs(s.URL, keys/2, "500"))
	}
	testproc.Eventually(t, func() bool { return hooks.arrived() > keys/4 })
	require.Positive(t, doomed.Metric(t, "cacher_hook_attempts_total"))
	doomed.Kill()
	atKill := hooks.arrived()
	duplicates, ids := hooks.await(t, survivor, keys)
	assert.Equal(t, keys, ids, "a duplicate has the ID of its original")
	t.Logf("killed a process after %d of %d webhooks; all arrived, with %d duplicates", atKill, keys, duplicates)

	batch := pairs("kept", 100, "1") // over every shard
	want(t, 200, "POST", survivor.URL+"/set", batch)
	master := nodes[0]
	require.NotEqual(t, "0", master.Do(t, "dbsize"))
	master.Replicated(t)
	master.Kill()
	testproc.SetNodeTimeout(t, 2*time.Second, nodes[1:]...)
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

func TestAStartGraceCoversADowntimeOfEveryProcess(t *testing.T) {
	testproc.Slow(t)
	redis := testproc.StartRedis(t)
	args := []string{"--store", redis.URL(), "--start-grace", "1h"}
	s := serve(t, args...)
	meta := func(field string) string { return redis.Do(t, "hget", "cacher:v1:{default/0}:meta", field) }
	testproc.Eventually(t, func() bool { return meta("reachedUntil") != "" })
	want(t, 200, "PUT", s.URL+"/object/k?ttl=5", "alive")
	s.Kill()
	deadline := redis.Do(t, "zscore", "cacher:v1:{default/0}:deadlines", "k")
	redis.AwaitTime(t, deadline)
	s = serve(t, args...)
	found, err := get(t, s.URL, "k")
	require.NoError(t, err)
	assert.InDelta(t, 3600, found.TTL.Seconds(), 120)
	assert.NotContains(t, s.Output(), "no effect")
}
