package restserver_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver"
)

// answering returns a hook called billing that always gives this status.
func answering(t *testing.T, status int) map[string]restserver.Webhook {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
	t.Cleanup(server.Close)
	return map[string]restserver.Webhook{"billing": {URL: server.URL, Secret: secret}}
}

type delivery struct {
	ID, Key, Hook, State string
	Attempts             int
	Error                string
	Value                int
}

type page struct {
	Deliveries []delivery
	Next       string
}

func (r *rig) deliveries(query string) (p page) {
	require.NoError(r.t, json.Unmarshal([]byte(r.want(200, "GET /manage/default/deliveries"+query, "").body), &p))
	return p
}

// failDelivery needs a hook that answers 410, and returns the ID of its only delivery.
func (r *rig) failDelivery() string {
	r.want(200, "PUT /object/failed?ttl=1&on_timeout=billing", "1")
	r.clock.Advance(sec)
	r.awaitMetric("cacher_hook_failed{", "1")
	return r.deliveries("?state=failed").Deliveries[0].ID
}

func TestFailedDeliveriesAreListedRetriedAndDeletedAlsoAfterARestart(t *testing.T) {
	rec := newReceiver(t)
	opts, _ := withBackups(t)
	opts.Hooks = rec.hooks()
	r := newRig(t, opts)
	var want []delivery
	for i, key := range []string{"a", "b", "c"} {
		r.want(200, "PUT /object/"+key+"?ttl=1&on_timeout=billing", strconv.Itoa(i))
		r.clock.Advance(sec)
		c := rec.next()
		id := c.header.Get("webhook-id")
		assert.Equal(t, page{Deliveries: []delivery{{id, key, "billing", "pending", 0, "", i}}}, r.deliveries(""))
		c.reply(410, "")
		r.awaitDeliveries()
		want = append(want, delivery{id, key, "billing", "failed", 1, "the receiver answered 410", i})
	}

	r = r.restart(opts)
	first := r.deliveries("?state=failed&limit=2")
	assert.Equal(t, want[:2], first.Deliveries)
	assert.Equal(t, page{Deliveries: want[2:]}, r.deliveries("?state=failed&cursor="+first.Next))
	const at = " /manage/default/deliveries"
	r.want(200, "DELETE"+at+"/"+want[0].ID, "")
	r.want(404, "DELETE"+at+"/"+want[0].ID, "")
	r.want(404, "POST"+at+"/"+want[0].ID+"/retry", "")
	r.want(200, "POST"+at+"/"+want[1].ID+"/retry", "")
	again := rec.next()
	assert.Equal(t, want[1].ID, again.header.Get("webhook-id"))
	assert.JSONEq(t, `{"retried":1}`, r.want(200, "POST"+at+"/retry", "").body)
	again.reply(200, `{"ttl": 9}`)
	rec.next().reply(200, "")
	r.awaitDeliveries()
	r.command("/dump", `[{"b":1}]`)
	assert.JSONEq(t, `{"deliveries":[],"next":""}`, r.want(200, "GET"+at+"?state=failed", "").body)

	for query, says := range map[string]string{"state=dead": "want pending or failed", "limit=0": "limit", "cursor=!": "cursor", "cursor=eA": "cursor"} {
		assert.Contains(t, r.want(400, "GET"+at+"?"+query, "").body, says)
	}
}

func TestAFailedDeliveryThatGoesForTheBoundIsLoggedAndCounted(t *testing.T) {
	r := newRig(t, options{Hooks: answering(t, 410), Delivery: restserver.Delivery{MaxPending: 1}})
	oldest := r.failDelivery()
	r.failDelivery()
	r.awaitMetric("cacher_hook_dropped_total", "1")
	assert.Regexp(t, "level=ERROR .*oldest is dropped.*"+oldest, r.logged())
}

func TestRetryingAllEndsThoughEachFailsAgainAtOnce(t *testing.T) {
	r := newRig(t, options{Hooks: answering(t, 410), Default: namespace{OnTimeout: "billing"}})
	for i := range 450 {
		r.want(200, "PUT /object/"+strconv.Itoa(i)+"?ttl=1", "1")
	}
	r.clock.Advance(sec)
	r.awaitMetric("cacher_hook_failed{", "450")
	assert.JSONEq(t, `{"retried":450}`, r.want(200, "POST /manage/default/deliveries/retry", "").body)
	r.awaitMetric("cacher_hook_failures_total", "900")
}

func TestDeliveriesAreCountedListedAndRetriedByWebhook(t *testing.T) {
	hooks := answering(t, 410)
	hooks["mail"] = hooks["billing"]
	r := newRig(t, options{Hooks: hooks, Default: namespace{OnTimeout: "billing"}})
	const at = " /manage/default/deliveries"
	assert.JSONEq(t, `{"totals":[]}`, r.want(200, "GET"+at+"/totals", "").body)
	r.want(200, "PUT /object/a?ttl=1", "1")
	r.want(200, "PUT /object/b?ttl=1&on_timeout=mail", "1")
	r.clock.Advance(sec)
	r.awaitDeliveries()
	assert.JSONEq(t, `{"totals":[{"hook":"billing","pending":0,"failed":2},{"hook":"mail","pending":0,"failed":1}]}`, r.want(200, "GET"+at+"/totals", "").body)
	assert.Len(t, r.deliveries("?state=failed&hook=mail").Deliveries, 1)
	assert.Contains(t, r.want(400, "POST"+at+"/retry?hook=", "").body, "a name is")
	assert.JSONEq(t, `{"retried":1}`, r.want(200, "POST"+at+"/retry?hook=mail", "").body)
}
