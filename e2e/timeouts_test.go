package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func onBothStores(t *testing.T, test func(t *testing.T, store string)) {
	t.Run("memory", func(t *testing.T) { test(t, "memory") })
	t.Run("redis", func(t *testing.T) { test(t, testproc.StartRedis(t).URL()) })
}

// withHook serves with a webhook for every timeout.
func withHook(t *testing.T, store string, receive http.HandlerFunc, args ...string) *testproc.Server {
	receiver := httptest.NewServer(receive)
	t.Cleanup(receiver.Close)
	config := configFile(t, `{"hooks": {"h": {"url": %q, "secret": "c2VjcmV0"}}}`, receiver.URL)
	return serve(t, append([]string{"--store", store, "--config", config, "--on-timeout", "h"}, args...)...)
}

func TestWritesToOtherKeysInAFullCacheBeatNoRenewal(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		var calls atomic.Int32
		s := withHook(t, store, func(w http.ResponseWriter, _ *http.Request) {
			calls.Add(1)
			_, _ = io.WriteString(w, `{"ttl":600}`)
		}, "--slots", "50")
		want(t, 200, "POST", s.URL+"/set", pairs("k", 50, "1"))
		want(t, 200, "POST", s.URL+"/expire", pairs("k", 50, "50"))
		accepted, writes := 0, 0
		for start := time.Now(); calls.Load() < 50 && time.Since(start) < testproc.Patience; writes++ {
			if status, _ := call("PUT", fmt.Sprint(s.URL, "/object/other", writes, "?ttl=0"), "1"); status != 507 {
				accepted++
			}
		}
		testproc.Eventually(t, func() bool { return s.Metric(t, "cacher_hook_pending") == 0 })
		renewed := strings.Count(want(t, 200, "POST", s.URL+"/get", pairs("k", 50, "")), "1")
		t.Logf("%d of 50 were renewed, beside %d writes", renewed, writes)
		assert.Equal(t, []int{50, 0}, []int{renewed, accepted})
	})
}

func TestAtThePendingBoundAHeartbeatIsAdmitted(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		s := withHook(t, store, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(500) }, "--max-pending", "1")
		want(t, 200, "PUT", s.URL+"/object/healthy", "1")
		want(t, 200, "PUT", s.URL+"/object/silent?ttl=1ms", "1")
		testproc.Eventually(t, func() bool { return s.Metric(t, "cacher_hook_pending") == 1 })
		want(t, 503, "PUT", s.URL+"/object/new", "1")
		want(t, 200, "PATCH", s.URL+"/object/healthy", "")
	})
}

func TestADeliveryThatIsGivenUpCanBeRetriedAndStillRenews(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		var mended atomic.Bool
		s := withHook(t, store, func(w http.ResponseWriter, _ *http.Request) {
			if !mended.Load() {
				w.WriteHeader(500)
			}
			_, _ = io.WriteString(w, `{"ttl":600}`)
		}, "--hook-retry-for", "1ms")
		want(t, 200, "PUT", s.URL+"/object/order?ttl=1ms", "42")
		s.Await(t, "failed for good", 1)
		assert.Regexp(t, `"key":"order","value":42,.*"attempts":2`, want(t, 200, "GET", s.URL+"/manage/default/deliveries?state=failed", ""))
		mended.Store(true)
		want(t, 200, "POST", s.URL+"/manage/default/deliveries/retry", "")
		testproc.Eventually(t, func() bool { _, body := call("GET", s.URL+"/object/order", ""); return body == "42" })
	})
}

func TestTheLeaseRecipeReleasesOnlyItsOwnLease(t *testing.T) {
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("curl is not installed")
	}
	page, err := os.ReadFile("../docs/server/objects.md")
	require.NoError(t, err)
	recipe := regexp.MustCompile("(?s)```sh\n([^`]*/object/lease[^`]*)```").FindSubmatch(page)
	require.NotNil(t, recipe)
	onBothStores(t, func(t *testing.T, store string) {
		s := serve(t, "--store", store)
		follow := func() int {
			script := strings.ReplaceAll(string(recipe[1]), "127.0.0.1:8080", s.URL)
			return testproc.Start(t, exec.Command("sh", "-c", script)).ExitCode(t)
		}
		assert.Zero(t, follow())
		want(t, 404, "GET", s.URL+"/object/lease", "")
		want(t, 200, "PUT", s.URL+"/object/lease", "another's")
		assert.NotZero(t, follow())
		want(t, 200, "GET", s.URL+"/object/lease", "")
	})
}

func TestWhileRedisIsDownAnEventSourceIsToldToComeBackAndTheClientWhy(t *testing.T) {
	redis := testproc.StartRedis(t)
	s := serve(t, "--store", redis.URL())
	redis.Kill()
	status, body := call("GET", s.URL+"/events", "", "Accept", "text/event-stream")
	assert.Equal(t, 200, status)
	assert.Contains(t, body, "\nretry: ")

	ctx, cancel := context.WithCancelCause(t.Context())
	for e, err := range connect(t, s).Watch(ctx, client.WatchOptions{OnRetry: cancel}) {
		require.Failf(t, "there is to be no event", "%v %v", e, err)
	}
	require.ErrorIs(t, context.Cause(ctx), client.ErrUnavailable)
	assert.ErrorContains(t, context.Cause(ctx), "Redis")
}
