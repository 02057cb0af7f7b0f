package e2e

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/durable"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

type unpaid struct{ Total int }

// openOrders returns a cache whose callback fails for a total of 0, and reports any other.
func openOrders(t *testing.T, o durable.Options[unpaid]) (*durable.Cache[unpaid], <-chan int) {
	fired := make(chan int, 9)
	o.Logger = slog.New(slog.DiscardHandler)
	o.OnTimeout = func(_ context.Context, t durable.Timeout[unpaid]) (durable.Verdict, error) {
		if t.Value.Total == 0 {
			return t.Expire(), errors.New("the bank is closed")
		}
		fired <- t.Value.Total
		return t.Expire(), nil
	}
	c, err := durable.Open(t.Context(), o)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, c.Close(context.Background())) })
	return c, fired
}

func TestDurableRule12TheManualsCommandShowsAProgramsCache(t *testing.T) {
	redis, hooked := testproc.StartRedis(t), make(chan string, 9)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { hooked <- r.Header.Get("Webhook-Id") }))
	defer receiver.Close()
	page, err := os.ReadFile("../docs/library/durable.md")
	require.NoError(t, err)
	command := regexp.MustCompile(`(?m)^cacherd (--store .*)$`).FindSubmatch(page)
	require.NotNil(t, command)
	args := strings.Fields(strings.Replace(string(command[1]), "redis://127.0.0.1:6379", redis.URL(), 1))
	s := serve(t, append(args, "--config", configFile(t, `{"hooks": {"h": {"url": %q, "secret": %q}}}`, receiver.URL, secret))...)

	want(t, 200, "PUT", s.URL+"/ns/orders/object/early?ttl=0.001", `{"Total":1}`)
	testproc.Eventually(t, func() bool {
		return strings.Contains(want(t, 200, "GET", s.URL+"/manage/orders/deliveries?state=pending", ""), "early")
	})
	orders, fired := openOrders(t, durable.Options[unpaid]{Redis: redis.URL(), Name: "orders", Max: 50})
	assert.Equal(t, 1, <-fired, "cacherd has left it for the program")

	require.NoError(t, errors.Join(orders.Set(t.Context(), "live", unpaid{2}, time.Hour), orders.Set(t.Context(), "failing", unpaid{}, -1)))
	want(t, 200, "GET", s.URL+"/manage/console", "")
	assert.Contains(t, want(t, 200, "GET", s.URL+"/manage/orders/objects", ""), `"live"`)
	assert.JSONEq(t, `{"Total":2}`, want(t, 200, "GET", s.URL+"/ns/orders/object/live", ""))
	testproc.Eventually(t, func() bool {
		return strings.Contains(want(t, 200, "GET", s.URL+"/manage/orders/deliveries?state=pending", ""), "the bank is closed")
	})

	ctx, cancel := context.WithTimeout(t.Context(), testproc.Patience)
	defer cancel()
	req, _ := http.NewRequestWithContext(ctx, "GET", s.URL+"/ns/orders/events", nil)
	stream, err := web.Do(req)
	require.NoError(t, err)
	defer stream.Body.Close()
	require.NoError(t, orders.Set(ctx, "watched", unpaid{4}, -1))
	assert.Equal(t, 4, <-fired)
	for lines := bufio.NewScanner(stream.Body); !strings.Contains(lines.Text(), `"key":"watched"`); {
		require.True(t, lines.Scan(), "the program's timeout is not in the stream")
	}

	want(t, 200, "PUT", s.URL+"/ns/orders/object/both?ttl=0.001&on_timeout=h", `{"Total":3}`)
	assert.Equal(t, 3, <-fired)
	assert.NotEmpty(t, <-hooked)
	want(t, 404, "PUT", s.URL+"/ns/other/object/k", "")
	want(t, 400, "PUT", s.URL+"/object/k?on_timeout=@go", "")
}

func TestAPlainCacherdAndAProgramRefuseEachOthersName(t *testing.T) {
	const cause = `durable and a plain cacherd cannot share the name "default"`
	redis := testproc.StartRedis(t)
	serve(t, "--store", redis.URL())
	_, err := durable.Open(t.Context(), durable.Options[int]{Redis: redis.URL()})
	require.ErrorContains(t, err, cause)

	openOrders(t, durable.Options[unpaid]{Redis: redis.URL() + "/1"})
	serve(t, "--store", redis.URL()+"/1", "--durable", "default")
	for want, args := range map[string][]string{
		cause:                    {"--store", redis.URL() + "/1"},
		"only in Redis":          {"--durable", "orders"},
		"has no eviction policy": {"--store", redis.URL() + "/1", "--durable", "default", "--policy", "LRU"},
	} {
		refused := testproc.Start(t, exec.Command(cacherd, append(args, "--addr", "127.0.0.1:0")...))
		assert.NotZero(t, refused.ExitCode(t))
		assert.Contains(t, refused.Output(), want)
	}
}

func TestACacherdThatOpensAProgramsDirectoryLosesNoTimeout(t *testing.T) {
	dir := t.TempDir()
	writer, err := durable.Open(t.Context(), durable.Options[unpaid]{Dir: dir})
	require.NoError(t, err)
	require.NoError(t, errors.Join(writer.Set(t.Context(), "k", unpaid{1}, time.Hour), writer.Close(t.Context())))
	s := serve(t, "--data-dir", dir)
	assert.Contains(t, s.Output(), "wait for the Go program")
	want(t, 200, "PATCH", s.URL+"/object/k?ttl=0.001", "")
	testproc.Eventually(t, func() bool { return s.Metric(t, "cacher_timeouts_total") == 1 })
	s.Stop(t)
	_, fired := openOrders(t, durable.Options[unpaid]{Dir: dir})
	assert.Equal(t, 1, <-fired)
}
