package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
)

func TestDeliveriesAreListedRetriedAndDiscarded(t *testing.T) {
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGone) }))
	defer receiver.Close()
	clk, ctl := startWith(t, restserver.Options{
		Default: restserver.Namespace{OnTimeout: "h"}, Hooks: map[string]restserver.Webhook{"h": {URL: receiver.URL, Secret: "c2VjcmV0"}},
	})
	must := func(input string) string {
		out, err := ctl(input)
		require.NoError(t, err)
		return out
	}
	await := func(attempts string) (id string) {
		testproc.Eventually(t, func() bool {
			var rest string
			id, rest, _ = strings.Cut(must("deliveries"), "\t")
			return rest == "failed\th\ta\t"+attempts+"\tthe receiver answered 410\tx\\ny\n"
		})
		return id
	}
	must(`set a 1 "x\ny"`)
	clk.Advance(time.Second)
	id := await("1")
	assert.Empty(t, must("deliveries pending"))
	must("retry " + id)
	await("2")
	assert.Equal(t, "1 retried\n", must("retry all"))
	await("3")
	assert.Empty(t, must("discard "+id+"\ndeliveries"))
	_, err := ctl("discard " + id)
	require.ErrorContains(t, err, "no such delivery")
	_, err = ctl("deliveries dead")
	require.ErrorContains(t, err, "want pending or failed")
}
