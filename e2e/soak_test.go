//go:build long && linux

package e2e

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver/client"
)

var soakFor = flag.Duration("soak", 5*time.Minute, "how long TestSoak runs")

func soakRequest(rnd *rand.Rand, url string) int {
	key, value := fmt.Sprint("k", rnd.IntN(20_000)), strings.Repeat("v", rnd.IntN(400))
	ns := []string{"default", "lru", "s3"}[rnd.IntN(3)]
	requests := [][3]string{
		{"PUT", fmt.Sprintf("/ns/%s/object/%s?ttl=%dms", ns, key, 1+rnd.IntN(4000)), value},
		{"PUT", "/ns/" + ns + "/object/" + key + "?ttl=1&on_timeout=h&on_kickout=h", value},
		{"GET", "/ns/" + ns + "/object/" + key, ""},
		{"PATCH", "/ns/" + ns + "/object/" + key, ""},
		{"DELETE", "/ns/" + ns + "/object/" + key + "?pop=true", ""},
		{"POST", "/ns/" + ns + "/set", pairs(key, 3, value)},
		{"GET", "/ns/" + ns + "/get?" + pairs(key, 3, ""), ""},
		{"GET", "/ns/" + ns + "/incr?n" + key, ""},
		{"GET", "/ns/" + ns + "/expire?" + key + "=50", ""},
		{"POST", "/v1/" + ns + "/" + key, "expire=2&value=" + value},
		{"GET", "/" + ns + "/" + key, ""},
	}
	r := requests[rnd.IntN(len(requests))]
	if rnd.IntN(20_000) == 0 {
		r = [3]string{"GET", "/ns/" + ns + []string{"/flush", "/dump", "/backup", "/stats"}[rnd.IntN(4)], ""}
	}
	status, _ := call(r[0], url+r[1], r[2])
	return status
}

// soakReceiver answers webhooks at random, and counts the connections open to it.
func soakReceiver(t *testing.T) (url string, open *atomic.Int64) {
	receiver := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, []string{"", "", "", "", "", "", "", `{"ttl": 0.5}`, `{"keep": true}`, `{"ttl": "rubbish"}`}[rand.IntN(10)])
	}))
	open = new(atomic.Int64)
	receiver.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			open.Add(1)
		case http.StateClosed:
			open.Add(-1)
		}
	}
	receiver.Start()
	t.Cleanup(receiver.Close)
	return receiver.URL, open
}

// byFifths logs and returns the median of each fifth of the samples.
func byFifths(t *testing.T, name string, samples []float64) (medians [5]float64) {
	for i := range medians {
		part := slices.Sorted(slices.Values(samples[i*len(samples)/5 : (i+1)*len(samples)/5]))
		medians[i] = part[len(part)/2]
	}
	t.Logf("%s by fifths: %.0f", name, medians)
	return medians
}

func TestSoak(t *testing.T) {
	hookURL, hookConns := soakReceiver(t)
	s := serve(t, "--backup-dir", t.TempDir(), "--config", configFile(t, `{"mono": true, "enable": "all", "slots": 2000, "commandTtl": 3000,
		"backupInterval": 5, "hookRetryFor": 1, "maxEvents": 10000, "hooks": {"h": {"url": %q, "secret": %q}},
		"nodes": [{"name": "lru", "maxSize": 2000}, {"name": "s3", "maxSize": 2000, "strategy": "S3_FIFO", "onTimeout": "h"}]}`, hookURL, secret))
	ctx, cancel := context.WithTimeout(t.Context(), *soakFor)
	defer cancel()

	var wg sync.WaitGroup
	var mu sync.Mutex
	statuses, events := map[int]int{}, map[string]int{}
	for id := range 4 {
		wg.Go(func() {
			for rnd := rand.New(rand.NewPCG(1, uint64(id))); ctx.Err() == nil; {
				status := soakRequest(rnd, s.URL)
				mu.Lock()
				statuses[status]++
				mu.Unlock()
			}
		})
	}
	for _, ns := range []string{"default", "lru", "s3"} {
		wg.Go(func() {
			for ctx.Err() == nil { // subscribers come and go
				visit, leave := context.WithTimeout(ctx, time.Second)
				for e, err := range connect(t, s).Namespace(ns).Watch(visit, client.WatchOptions{}) {
					assert.NoError(t, err)
					mu.Lock()
					events[e.Type]++
					mu.Unlock()
				}
				leave()
			}
		})
	}
	// The pool of webhook connections swells with each burst and drains later, at
	// two goroutines a connection. It is judged by its bound, and the rest by trend.
	var rss, pool, goroutines []float64
	for tick := time.Tick(*soakFor / 100); ctx.Err() == nil; <-tick {
		rss = append(rss, s.Metric(t, "process_resident_memory_bytes")/mib)
		all, open := s.Metric(t, "go_goroutines"), float64(hookConns.Load())
		pool, goroutines = append(pool, open), append(goroutines, all-2*open)
	}
	wg.Wait()

	t.Logf("statuses %v; events %v; webhook requests %.0f", statuses, events, s.Metric(t, "cacher_hook_attempts_total"))
	for status := range statuses {
		assert.Contains(t, []int{200, 400, 404, 507}, status)
	}
	require.Positive(t, min(events[client.Timeout], events[client.Kickout], events[client.HookFailed], statuses[507]))
	for name, samples := range map[string][]float64{"RSS MiB": rss, "other goroutines": goroutines} {
		medians := byFifths(t, name, samples)
		assert.Less(t, medians[4], medians[1]*1.15+10, name)
	}
	const poolBound = 3 * (32 + 32) // per namespace, --hook-concurrency in use and as many idle
	assert.LessOrEqual(t, byFifths(t, "webhook connections", pool)[4], float64(poolBound), "webhook connections")
	s.Stop(t)
	assert.NotContains(t, s.Output(), "panic")
}
