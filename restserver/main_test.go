package restserver_test

import (
	"bytes"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	options   = restserver.Options
	namespace = restserver.Namespace
)

const sec = time.Second

// rig is a server on the fake clock, with its log.
type rig struct {
	*restserver.Server
	t     *testing.T
	clock *clocktest.Clock

	mu  sync.Mutex
	log bytes.Buffer
}

func newRig(t *testing.T, opts options) *rig {
	r, err := tryRig(t, opts)
	require.NoError(t, err)
	return r
}

func tryRig(t *testing.T, opts options) (r *rig, err error) {
	r = &rig{t: t, clock: clocktest.New()}
	if shared, ok := opts.Clock.(*clocktest.Clock); ok {
		r.clock = shared
	}
	opts.Clock, opts.Logger = r.clock, slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug}))
	if r.Server, err = restserver.New(opts); err == nil {
		t.Cleanup(func() { _ = r.Close() })
	}
	return r, err
}

func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

// listen serves the rig on loopback, and returns its URL.
func (r *rig) listen() string {
	server := httptest.NewServer(r)
	r.t.Cleanup(func() { r.EndStreams(); server.Close() })
	return server.URL
}

type response struct {
	status int
	body   string
	header http.Header
}

// serve sends "METHOD /path", with a body and pairs of header names and values.
func serve(h http.Handler, line, body string, header ...string) response {
	method, target, _ := strings.Cut(line, " ")
	req, w := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(header); i += 2 {
		req.Header.Add(header[i], header[i+1])
	}
	h.ServeHTTP(w, req)
	return response{w.Code, w.Body.String(), w.Header()}
}

// want sends a request and asserts the status.
func (r *rig) want(status int, line, body string, header ...string) response {
	r.t.Helper()
	got := serve(r, line, body, header...)
	require.Equal(r.t, status, got.status, "%.100s: %.200s", line, got.body)
	return got
}

// command asserts that a command has no errors and this response.
func (r *rig) command(target, response string) {
	r.t.Helper()
	assert.Equal(r.t, `{"errors":[],"response":`+response+`}`, r.want(200, "GET "+target, "").body, target)
}

// metric returns the value of the series that starts with this text.
func (r *rig) metric(series string) string {
	if m := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + `.* (\S+)$`).FindStringSubmatch(serve(r, "GET /metrics", "").body); m != nil {
		return m[1]
	}
	return ""
}

func (r *rig) awaitMetric(series, value string) {
	r.t.Helper()
	testproc.Eventually(r.t, func() bool { return r.metric(series) == value })
}

// endless counts how much of it is read.
type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) { e.read += len(p); return len(p), nil }
