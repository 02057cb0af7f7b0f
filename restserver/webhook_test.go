package restserver_test

import (
	"encoding/pem"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
)

const secret = "whsec_dGhpcyBrZXkgb25seSBzaWducyB0ZXN0cw=="

// patient is for a test that moves the clock on while an answer is under way.
var patient = restserver.Delivery{Timeout: time.Hour}

// receiver holds each delivery until the test answers it.
type receiver struct {
	t     *testing.T
	url   string
	calls chan call
}

type call struct {
	response
	answer chan response
}

func newReceiver(t *testing.T) *receiver {
	rec := &receiver{t: t, calls: make(chan call, 100)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		c := call{response{body: string(body), header: r.Header}, make(chan response, 1)}
		rec.calls <- c
		select {
		case answer := <-c.answer:
			w.Header().Set("Location", "/elsewhere")
			maps.Copy(w.Header(), answer.header)
			w.WriteHeader(answer.status)
			_, _ = io.WriteString(w, answer.body)
		case <-r.Context().Done():
		case <-t.Context().Done():
		}
	}))
	t.Cleanup(server.Close)
	rec.url = server.URL
	return rec
}

func (rec *receiver) hooks() map[string]restserver.Webhook {
	return map[string]restserver.Webhook{"billing": {URL: rec.url + "/?key=hidden", Secret: secret}}
}

func (rec *receiver) next() call {
	rec.t.Helper()
	testproc.Eventually(rec.t, func() bool { return len(rec.calls) > 0 })
	return <-rec.calls
}

// retry advances the clock until the delivery comes again.
func (rec *receiver) retry(r *rig) call {
	testproc.Eventually(rec.t, func() bool { r.clock.Advance(100 * time.Millisecond); return len(rec.calls) > 0 })
	return <-rec.calls
}

func (c call) reply(status int, body string) { c.answer <- response{status: status, body: body} }

func (r *rig) awaitDeliveries() { r.awaitMetric("cacher_hook_pending", "0") }

func TestDeliveryIsSignedAndItsAnswerIsTheVerdict(t *testing.T) {
	verifier, err := standardwebhooks.NewWebhook(secret)
	require.NoError(t, err)
	for answer, ttl := range map[string]string{
		"": "gone", " \n": "gone", "{}": "gone", `{"keep": false}`: "gone",
		`{"ttl": 30}`: "30", "\ufeff" + `{"ttl": "1m", "keep": true}`: "60", `{"ttl": 0}`: "", `{"keep": true}`: "1",
	} {
		rec := newReceiver(t)
		r := newRig(t, options{Hooks: rec.hooks()})
		r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", `{"n":1}`)
		r.clock.Advance(sec)
		c := rec.next()
		assert.JSONEq(t, `{"type":"timeout","namespace":"default","key":"a","value":{"n":1},"contentType":"application/json",`+
			`"deadline":"2030-01-01T00:00:01Z","final":false}`, c.body)
		checkEventSchema(t, c.body)
		require.NoError(t, verifier.VerifyIgnoringTimestamp([]byte(c.body), c.header))
		assert.Equal(t, strconv.FormatInt(r.clock.Now().Unix(), 10), c.header.Get("webhook-timestamp"))
		r.want(404, "GET /object/a", "")

		c.reply(200, answer)
		r.awaitDeliveries()
		if ttl == "gone" {
			r.want(404, "GET /object/a", "")
		} else {
			assert.Equal(t, ttl, r.want(200, "GET /object/a", "").header.Get("Cacher-TTL"), answer)
		}
	}
}

func TestKeepForATimeLeavesTheItemsOwnTTL(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks()})
	r.want(200, "PUT /object/a?ttl=5&on_timeout=billing", "")
	r.clock.Advance(5 * sec)
	rec.next().reply(200, `{"keep": 600}`)
	r.awaitDeliveries()
	assert.Equal(t, "600", r.want(200, "GET /object/a", "").header.Get("Cacher-TTL"))
	assert.Equal(t, "5", r.want(200, "PATCH /object/a", "").header.Get("Cacher-TTL"))
}

func TestWriteDuringADeliveryBeatsItsVerdict(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks(), Default: namespace{OnTimeout: "billing"}})
	r.want(200, "PUT /object/a?ttl=1", "old")
	r.clock.Advance(sec)
	c := rec.next()
	r.command("/set?a=new", "[true]")
	c.reply(200, `{"ttl": 30}`)
	r.awaitDeliveries()
	r.command("/get?a", `["new"]`)
}

func TestFailuresAreRetriedUnderOneIDThenLoggedCountedAndPublished(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks(), Delivery: patient})
	failures := subscribe(t, r.listen()+"/events?type=hook_failed", "")
	r.want(200, "PUT /object/private-key?ttl=1&on_timeout=billing", "private-value")
	r.clock.Advance(sec)
	c := rec.next()
	id := c.header.Get("webhook-id")
	for _, bad := range []response{{status: 500}, {status: 307}, {200, `{"ttl": "private-value"}`, nil}, {200, `{"ttl": 0, "keep": true}`, nil}, {200, `{"ttl": -1}`, nil}} {
		c.reply(bad.status, bad.body)
		c = rec.retry(r)
		assert.Equal(t, id, c.header.Get("webhook-id"))
	}
	assert.Regexp(t, "level=WARN .*answered 500", r.logged())
	r.clock.Advance(5 * time.Minute)
	c.reply(503, "")
	rec.retry(r).reply(503, "")

	r.awaitMetric(`cacher_hook_failures_total{hook="billing"`, "1")
	event := ": keep-alive"
	for event == ": keep-alive" {
		event = failures.next()
	}
	assert.Contains(t, event, `"value":"private-value"`)
	assert.Contains(t, event, `"hook":"billing","error":"the receiver answered 503"`)
	assert.Contains(t, r.logged(), `msg="webhook failed for good"`)
	assert.NotRegexp(t, "private|hidden|whsec", r.logged()+serve(r, "GET /metrics", "").body)
}

func TestHangingReceiverDelaysNoOtherHookAndItsBacklogIsBounded(t *testing.T) {
	hanging, healthy := newReceiver(t), newReceiver(t)
	hooks := hanging.hooks()
	hooks["audit"] = healthy.hooks()["billing"]
	r := newRig(t, options{Hooks: hooks, Delivery: restserver.Delivery{Concurrency: 2, MaxPending: 3}})
	for _, key := range []string{"a", "b", "c"} {
		r.want(200, "PUT /object/"+key+"?ttl=1&on_timeout=billing", "")
	}
	r.clock.Advance(sec)
	hanging.next()
	hanging.next()

	assert.Equal(t, "1", r.want(503, "PUT /object/d?ttl=1&on_timeout=billing", "").header.Get("Retry-After"))
	r.want(200, "PUT /object/e?ttl=1&on_timeout=audit", "")
	r.clock.Advance(sec)
	healthy.next().reply(200, `{"ttl": 0}`)
	r.awaitMetric("cacher_hook_pending", "3")
	r.want(200, "GET /object/e", "")
	assert.Empty(t, hanging.calls, "no more than two at once")

	r.clock.Advance(9 * sec)
	assert.Contains(t, hanging.next().body, `"key":"c"`)
	testproc.Eventually(t, func() bool { return r.logged() != "" }) // the next call may start before the failure is logged
	assert.Contains(t, r.logged(), "no answer within 10s")
}

func TestCommandsGet503AtTheBacklogsBound(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks(), Default: namespace{OnTimeout: "billing"}, Delivery: restserver.Delivery{MaxPending: 1}})
	r.command("/set?a&b", "[true,true]")
	r.command("/expire?a=1000", "[true]")
	r.clock.Advance(sec)
	assert.Contains(t, r.want(503, "GET /expire?b=1", "").body, "are pending")
	assert.Contains(t, r.failing("/expire?zz=1&b=1", "[true]", 1), "are pending")
}

func TestAny2xxIsSuccessAndUnknownFieldsAreLoggedOnceAMinute(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks()})
	for _, answer := range []string{"OK", "null", `{"received":true}`, `{"tll":30}`} {
		r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "")
		r.clock.Advance(sec)
		rec.next().reply(202, answer)
		r.awaitDeliveries()
		r.want(404, "GET /object/a", "")
	}
	assert.Equal(t, "4", r.metric(`cacher_hook_attempts_total{hook="billing",namespace="default",result="ok"`))
	assert.Regexp(t, "level=WARN .*ignored.*received", r.logged())
	assert.Regexp(t, "level=DEBUG .*ignored.*tll", r.logged())
}

func TestRetryAfterIsHonoured(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks(), Delivery: patient})
	r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "")
	r.clock.Advance(sec)
	rec.next().answer <- response{status: 429, header: http.Header{"Retry-After": {"20"}}}
	asked := r.clock.Now()
	again := rec.retry(r)
	sent, err := strconv.ParseInt(again.header.Get("webhook-timestamp"), 10, 64)
	require.NoError(t, err)
	assert.GreaterOrEqual(t, sent-asked.Unix(), int64(20))
	again.reply(200, "")
}

func TestRetryAfterIsHonouredAgainPastTheTimeForRetries(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks(), Delivery: patient})
	r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "1")
	r.clock.Advance(sec)
	for attempt := range 3 {
		rec.next().answer <- response{status: 503, header: http.Header{"Retry-After": {"1800"}}}
		testproc.Eventually(t, func() bool { all := r.deliveries("").Deliveries; return len(all) == 0 || all[0].Attempts > attempt })
		require.Empty(t, r.deliveries("?state=failed").Deliveries)
		r.clock.Advance(1800 * sec)
	}
	rec.next().reply(503, "")
	r.awaitMetric("cacher_hook_failed{", "1")
}

func TestBothSecretsSignAndAShortOneIsWarnedOf(t *testing.T) {
	const previous = "whsec_c2hvcnQ="
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: map[string]restserver.Webhook{"billing": {URL: rec.url, Secret: secret, PreviousSecret: previous}}})
	r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", "")
	r.clock.Advance(sec)
	c := rec.next()
	c.reply(200, "")
	for _, s := range []string{secret, previous} {
		verifier, err := standardwebhooks.NewWebhook(s)
		require.NoError(t, err)
		require.NoError(t, verifier.VerifyIgnoringTimestamp([]byte(c.body), c.header))
	}
	assert.Len(t, regexp.MustCompile("level=WARN .*secret is short.*").FindAllString(r.logged(), -1), 1)
	assert.Contains(t, r.logged(), "hook=billing bytes=5")
}

func TestEachHookTrustsItsOwnAuthority(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	dir := t.TempDir()
	write(t, dir, "ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	r := newRig(t, options{Default: namespace{OnTimeout: "public"}, Hooks: map[string]restserver.Webhook{
		"private": {URL: server.URL, Secret: secret, CAFile: filepath.Join(dir, "ca.pem")}, "public": {URL: server.URL, Secret: secret},
	}})
	r.want(200, "PUT /object/a?ttl=1&on_timeout=private", "")
	r.clock.Advance(sec)
	r.awaitMetric(`cacher_hook_attempts_total{hook="private",namespace="default",result="ok"`, "1")
	r.awaitMetric(`cacher_hook_attempts_total{hook="public",namespace="default",result="error"`, "1")
}

func TestAVerdictBehindALongEchoCountsAndOneThatIsTooLongFails(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, options{Hooks: rec.hooks(), Delivery: patient})
	long := strings.Repeat("x", 2<<20)
	for _, value := range []string{long, ""} {
		r.want(200, "PUT /object/a?ttl=1&on_timeout=billing", value)
		r.clock.Advance(sec)
		rec.next().reply(200, `{"echo": "`+long+`", "ttl": 60}`)
		if value == long {
			r.awaitDeliveries()
			r.want(200, "HEAD /object/a", "")
		}
	}
	rec.retry(r).reply(200, "<html>"+long)
	r.awaitDeliveries()
	assert.Contains(t, r.logged(), "may hold a verdict")
}
