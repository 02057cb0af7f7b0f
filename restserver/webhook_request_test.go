package restserver_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
)

// calling returns options under which every timeout goes to this webhook.
func calling(hook restserver.Webhook) options {
	return options{Hooks: map[string]restserver.Webhook{"h": hook}, Default: namespace{OnTimeout: "h"}, Delivery: patient}
}

func TestAnUnsignedDeliveryHasItsIDAndTheFixedHeaders(t *testing.T) {
	rec := newReceiver(t)
	r := newRig(t, calling(restserver.Webhook{URL: rec.url, Unsigned: true, Headers: "authorization: Bearer abc\nX-Tags: a, b: c"}))
	r.want(200, "PUT /object/a?ttl=1", "")
	r.clock.Advance(sec)
	c := rec.next()
	c.reply(200, "")
	assert.Equal(t, []string{"Bearer abc", "a, b: c"}, []string{c.header.Get("Authorization"), c.header.Get("X-Tags")})
	assert.NotEmpty(t, c.header.Get("Webhook-Id"))
	assert.NotContains(t, c.header, "Webhook-Signature")

	for name := range c.header {
		if name != "Authorization" && name != "X-Tags" {
			assert.ErrorContains(t, calling(restserver.Webhook{URL: rec.url, Secret: secret, Headers: name + ": x"}).Validate(), name+" is the server's own")
		}
	}
}

func TestAnUnsignedWebhookIsWarnedOfUnlessItIsOnLoopback(t *testing.T) {
	for _, host := range []string{"127.0.0.1:1", "LocalHost", "[::1]:1"} {
		assert.Empty(t, newRig(t, calling(restserver.Webhook{URL: "http://" + host, Unsigned: true})).logged())
	}
	const elsewhere = "https://receiver.invalid" // never called, as there are no items
	assert.Regexp(t, "level=WARN .*unsigned.* hook=h", newRig(t, calling(restserver.Webhook{URL: elsewhere, Unsigned: true})).logged())
	assert.Empty(t, newRig(t, calling(restserver.Webhook{URL: elsewhere, Unsigned: true, Secret: secret})).logged())
}

func TestAFailedAttemptKeepsTheStartOfTheAnswer(t *testing.T) {
	eachWayToSave(t, func(t *testing.T, saving options) {
		rec := newReceiver(t)
		opts := calling(restserver.Webhook{URL: rec.url, Secret: secret, Headers: "Authorization: Bearer sesame"})
		opts.DataDir, opts.Backups = saving.DataDir, saving.Backups
		r := newRig(t, opts)
		errorOf := func(attempt int) string {
			testproc.Eventually(t, func() bool { return r.deliveries("").Deliveries[0].Attempts == attempt })
			return r.deliveries("").Deliveries[0].Error
		}
		r.want(200, "PUT /object/a?ttl=1", "1")
		r.clock.Advance(sec)
		rec.next().reply(422, "total is\nmissing")
		assert.Equal(t, "the receiver answered 422: total is missing", errorOf(1))
		rec.retry(r).reply(200, `{"ttl": "soon"}`)
		assert.Contains(t, errorOf(2), `; it was: {"ttl": "soon"}`)
		rec.retry(r).reply(410, "sesame is revoked")
		r.awaitMetric("cacher_hook_failures_total{", "1")
		assert.Regexp(t, "(?s)level=WARN .*422: total is missing.*level=ERROR .*is revoked", r.logged())
		assert.NotRegexp(t, "sesame|soon", r.logged())

		failed := r.restart(opts).deliveries("?state=failed").Deliveries
		require.Len(t, failed, 1)
		assert.Equal(t, "the receiver answered 410: *** is revoked", failed[0].Error)
	})
}
