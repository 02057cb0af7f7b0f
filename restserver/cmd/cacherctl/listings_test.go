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
	assert.Equal(t, "0 retried\n", must("retry all hook=other\ndeliveries hook=other"))
	assert.Contains(t, must("deliveries failed hook=h"), id)
	assert.Equal(t, "1 retried\n", must("retry all hook=h"))
	await("4")
	assert.Empty(t, must("discard "+id+"\ndeliveries"))
	_, err := ctl("discard " + id)
	require.ErrorContains(t, err, "no such delivery")
	_, err = ctl("deliveries dead")
	require.ErrorContains(t, err, "want pending or failed")
}

func TestItemsAreListedByPrefixKeyOrDeadline(t *testing.T) {
	_, ctl := startWith(t, restserver.Options{Enable: []string{"keys"}})
	_, err := ctl("set a 0 xx\nset ab 9 x\nset key=b 2 x")
	require.NoError(t, err)
	const a, ab, b = "a\tnever\t2\t\t\n", "ab\t2030-01-01T00:00:09Z\t1\t\t\n", "key=b\t2030-01-01T00:00:02Z\t1\t\t\n"
	for command, want := range map[string]string{
		"list order=deadline": b + ab + a, "list a order=deadline": ab + a, "list key=a": a, `list "key="`: b, "list prefix=ab": ab, "list c": "",
	} {
		out, err := ctl(command)
		require.NoError(t, err, command)
		assert.Equal(t, want, out, command)
	}
	for _, command := range []string{"list order=key", "list key=", "list a b", "deliveries failed billing", "retry id hook=h", "retry hook=h"} {
		_, err := ctl(command)
		assert.ErrorContains(t, err, "usage: "+strings.Fields(command)[0])
	}
}
