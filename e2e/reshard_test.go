package e2e

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

// defaultSlot is where the only shard of the default namespace lives. It starts on the second master.
const defaultSlot = "9529"

func idOf(t *testing.T, node *testproc.Redis) string { return node.Do(t, "cluster", "myid") }

// reshard moves the lowest slot of one master to another, once the cluster agrees on where all are.
func reshard(t *testing.T, from, to *testproc.Redis) {
	testproc.Eventually(t, func() bool { return exec.Command("redis-cli", "--cluster", "check", from.Addr).Run() == nil })
	from.Do(t, "--cluster", "reshard", from.Addr, "--cluster-yes", "--cluster-slots", "1", "--cluster-from", idOf(t, from), "--cluster-to", idOf(t, to))
}

// twoHomes returns two masters whose lowest slot is defaultSlot while they have it. The first has it.
func twoHomes(t *testing.T, nodes []*testproc.Redis) [2]*testproc.Redis {
	give := func(slot string, owner *testproc.Redis, from ...*testproc.Redis) {
		owner.Do(t, "cluster", "setslot", slot, "importing", idOf(t, from[0]))
		for _, node := range append([]*testproc.Redis{owner}, from...) {
			require.Equal(t, "OK", node.Do(t, "cluster", "setslot", slot, "node", idOf(t, owner)))
		}
	}
	added := testproc.StartClusterNode(t)
	added.Do(t, "--cluster", "add-node", added.Addr, nodes[0].Addr)
	testproc.Eventually(t, func() bool {
		return !slices.ContainsFunc(nodes, func(r *testproc.Redis) bool { return !strings.Contains(r.Do(t, "cluster", "nodes"), idOf(t, added)) }) &&
			strings.Contains(added.Do(t, "cluster", "info"), "cluster_state:ok")
	})
	give("16383", added, nodes[2], nodes[1], nodes[0]) // a master that loses its last slot becomes a replica
	testproc.Eventually(t, func() bool { return exec.Command("redis-cli", "--cluster", "check", added.Addr).Run() == nil })
	give(defaultSlot, nodes[2], nodes[1], nodes[0], added)
	testproc.SetNodeTimeout(t, testproc.Patience, added)
	return [2]*testproc.Redis{nodes[2], added}
}

func TestReshardingUnderLoadLosesNothingAndFailsNoRequest(t *testing.T) {
	testproc.Slow(t)
	const keys = 10_000
	nodes := testproc.StartCluster(t)
	homes, hooks := twoHomes(t, nodes), newTally(t)
	for _, node := range append(nodes, homes[1]) {
		node.Do(t, slices.Concat(strings.Fields("acl setuser cacher +client|tracking +cluster|slots +cluster|shards +asking"), testproc.DocumentedACL(t))...)
	}
	s := serve(t, "--config", hooks.config(t, "redis+cluster://cacher:password@"+homes[0].Addr, 1), "--store-timeout", "5s")
	expireOver(t, s, "k", keys, time.Second, 6*time.Second)

	ctx, stop := context.WithCancel(t.Context())
	var requests atomic.Int64
	var wg sync.WaitGroup
	defer wg.Wait()
	defer stop()
	for id := range 4 {
		wg.Go(func() {
			for round := 1; ctx.Err() == nil && !t.Failed(); round++ {
				for key := range 64 {
					status, body := call("POST", fmt.Sprintf("%s/incr?n%d-%d", s.URL, id, key), "")
					assert.Equal(t, fmt.Sprintf(`200 {"errors":[],"response":[%d]}`, round), fmt.Sprint(status, " ", body))
					requests.Add(1)
				}
			}
		})
	}
	moves := 0
	for ; hooks.arrived() < keys*9/10 && moves < 500 && !t.Failed(); moves++ {
		from, to := homes[moves%2], homes[1-moves%2]
		reshard(t, from, to)
		require.Equal(t, "0", from.Do(t, "dbsize"))
	}
	assert.Contains(t, homes[0].Do(t, "info", "errorstats")+homes[1].Do(t, "info", "errorstats"), "TRYAGAIN")
	stop()
	wg.Wait()
	repeated, ids := hooks.await(t, s, keys)
	assert.Equal(t, keys, ids)
	t.Logf("the shard moved %d times beside %d requests; no webhook lost, %d repeated", moves, requests.Load(), repeated)
}

func TestAShardThatIsTooLargeToMoveIsWarnedOfAndCanBeRescued(t *testing.T) {
	testproc.Slow(t)
	nodes := testproc.StartCluster(t)
	url := "redis+cluster://" + nodes[0].Addr
	s := serve(t, "--store", url, "--store-timeout", "10s")
	assert.Contains(t, s.Output(), "advised=16")
	value := strings.Repeat("x", 8<<20)
	for i := range 16 {
		require.False(t, i < 8 && strings.Contains(s.Output(), "slow for the cluster to move"))
		want(t, 200, "PUT", fmt.Sprint(s.URL, "/object/k", i), value)
	}
	s.Await(t, "slow for the cluster to move", 1)
	s.Kill()

	// The same values pass a limit that stands in for 512 MiB, even once Redis has compressed them.
	s = serve(t, "--store", url)
	from, to := nodes[1], nodes[2]
	to.Do(t, "config", "set", "proto-max-bulk-len", "1mb")
	to.Do(t, "cluster", "setslot", defaultSlot, "importing", idOf(t, from))
	from.Do(t, "cluster", "setslot", defaultSlot, "migrating", idOf(t, to))
	fix := []string{"--cluster", "fix", from.Addr, "--cluster-yes", "--cluster-replace"}
	require.Error(t, exec.Command("redis-cli", fix...).Run())
	awaitRefusal(t, s, "redis-cli --cluster check")

	to.Do(t, "config", "set", "proto-max-bulk-len", "2gb", "client-query-buffer-limit", "2gb")
	from.Do(t, fix...)
	want(t, 200, "PUT", s.URL+"/object/small", "1")
	assert.Equal(t, 17, int(s.Metric(t, "cacher_items")))
}
