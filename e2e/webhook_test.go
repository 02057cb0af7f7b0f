package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

// This file has the starts whose --webhook is not that of the run before.

// answeringWith returns the URL of a receiver that always gives this answer.
func answeringWith(t *testing.T, status int, body string) string {
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}))
	t.Cleanup(receiver.Close)
	return receiver.URL
}

// renewing returns the URL of a receiver after whose answer the item is back for good.
func renewing(t *testing.T) string { return answeringWith(t, 200, `{"ttl": 0}`) }

// awaitRenewal waits until the key a is back.
func awaitRenewal(t *testing.T, s *testproc.Server) {
	t.Helper()
	testproc.Eventually(t, func() bool { status, _ := call("GET", s.URL+"/object/a", ""); return status == 200 })
}

func awaitListed(t *testing.T, s *testproc.Server, state, text string) {
	t.Helper()
	testproc.Eventually(t, func() bool {
		return strings.Contains(want(t, 200, "GET", s.URL+"/manage/default/deliveries?state="+state, ""), text)
	})
}

// eachWayToKeep gives a test a function that starts cacherd on the same data each time.
func eachWayToKeep(t *testing.T, test func(t *testing.T, start func(args ...string) *testproc.Server)) {
	testproc.Slow(t)
	for _, flag := range []string{"--data-dir", "--backup-dir"} {
		t.Run(flag, func(t *testing.T) {
			dir := t.TempDir()
			test(t, func(args ...string) *testproc.Server { return serve(t, append(args, flag, dir)...) })
		})
	}
	t.Run("redis", func(t *testing.T) {
		const meta = "cacher:v1:{default/0}:meta"
		redis := testproc.StartRedis(t)
		test(t, func(args ...string) *testproc.Server {
			args = append(args, "--store", redis.URL(), "--addr", "127.0.0.1:0")
			stored, hasHook := redis.Do(t, "hgetall", meta), args[0] == "--webhook" || args[0] == "--config"
			if stored != "" && hasHook != strings.Contains(stored, "onTimeout\nwebhook") { // replicas must agree, so a change takes consent
				refused := testproc.Start(t, exec.Command(cacherd, args...))
				require.Equal(t, 1, refused.ExitCode(t))
				remedy := regexp.MustCompile(regexp.QuoteMeta("HSET "+meta) + ` onTimeout "(.*)"`).FindStringSubmatch(refused.Output())
				require.NotNil(t, remedy, refused.Output())
				redis.Do(t, "hset", meta, "onTimeout", remedy[1])
			}
			return run(t, args...)
		})
	})
}

// leaveADelivery stops a server whose receiver is down, so that the timeout of the key a waits.
func leaveADelivery(t *testing.T, start func(args ...string) *testproc.Server) {
	s := start("--webhook", answeringWith(t, 503, "back soon"))
	want(t, 200, "PUT", s.URL+"/object/a?ttl=10ms", "1")
	awaitListed(t, s, "pending", "the receiver answered 503: back soon")
	s.Stop(t)
}

func TestAWebhookThatIsAddedHearsOfItemsFromBefore(t *testing.T) {
	eachWayToKeep(t, func(t *testing.T, start func(...string) *testproc.Server) {
		s := start()
		want(t, 200, "PUT", s.URL+"/object/a", "1")
		s.Stop(t)
		s = start("--webhook", renewing(t))
		want(t, 200, "PATCH", s.URL+"/object/a?ttl=10ms", "")
		testproc.Eventually(t, func() bool { return s.Metric(t, "cacher_hook_attempts_total") == 1 })
		awaitRenewal(t, s)
	})
}

func TestADeliveryThatWaitsGoesToTheNewURL(t *testing.T) {
	eachWayToKeep(t, func(t *testing.T, start func(...string) *testproc.Server) {
		leaveADelivery(t, start)
		awaitRenewal(t, start("--webhook", renewing(t), "--webhook-secret", secret))
	})
}

func TestADeliveryThatWaitsFollowsItsWebhookIntoAConfigFile(t *testing.T) {
	eachWayToKeep(t, func(t *testing.T, start func(...string) *testproc.Server) {
		leaveADelivery(t, start)
		awaitRenewal(t, start("--config", configFile(t, `{"onTimeout": "webhook", "hooks": {"webhook": {"url": %q, "secret": %q}}}`, renewing(t), secret)))
	})
}

func TestADeliveryWhoseWebhookIsDroppedIsKeptUntilItIsBack(t *testing.T) {
	eachWayToKeep(t, func(t *testing.T, start func(...string) *testproc.Server) {
		leaveADelivery(t, start)
		s := start("--hook-retry-for", "1ms")
		awaitListed(t, s, "failed", "no webhook of that name is configured")
		s.Stop(t)
		if !strings.HasSuffix(t.Name(), "redis") {
			assert.Contains(t, s.Output(), "start with --webhook again")
		}

		s = start("--webhook", renewing(t))
		assert.JSONEq(t, `{"retried": 1}`, want(t, 200, "POST", s.URL+"/manage/default/deliveries/retry", ""))
		awaitRenewal(t, s)
	})
}

func TestAStartThatForgetsTheWebhookKeepsItsTimeoutsUntilTheMarkIsDeleted(t *testing.T) {
	for _, flag := range []string{"--data-dir", "--backup-dir"} {
		dir := t.TempDir()
		s := serve(t, flag, dir, "--webhook", renewing(t))
		want(t, 200, "PUT", s.URL+"/object/a", "1")
		s.Stop(t)
		s = serve(t, flag, dir, "--hook-retry-for", "1ms")
		want(t, 200, "PATCH", s.URL+"/object/a?ttl=10ms", "")
		awaitListed(t, s, "failed", `"key":"a"`)
		s.Stop(t)

		mark := filepath.Join(dir, "journal", "default.webhook")
		assert.Contains(t, s.Output(), mark)
		require.NoError(t, os.Remove(mark))
		s = serve(t, flag, dir)
		want(t, 200, "PUT", s.URL+"/object/b?ttl=10ms", "1")
		testproc.Eventually(t, func() bool { return s.Metric(t, "cacher_timeouts_total") == 1 })
		assert.NotContains(t, want(t, 200, "GET", s.URL+"/manage/default/deliveries?state=pending", ""), `"key":"b"`)
	}
}

func TestTheWebhookGoesWithADurableCacheOfAnotherName(t *testing.T) {
	s := serve(t, "--store", testproc.StartRedis(t).URL(), "--durable", "orders", "--webhook", renewing(t))
	want(t, 200, "PUT", s.URL+"/ns/orders/object/o?ttl=10ms", "1")
	want(t, 200, "PUT", s.URL+"/object/a?ttl=10ms", "1")
	testproc.Eventually(t, func() bool {
		return s.Metric(t, "cacher_hook_attempts_total") == 1 && s.Metric(t, "cacher_timeouts_total") == 2
	})
	awaitRenewal(t, s)
	assert.Contains(t, want(t, 200, "GET", s.URL+"/manage/orders/deliveries", ""), `"hook":"@go"`)
}
