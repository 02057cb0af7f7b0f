package client_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func TestWatchReconnectsResumesAndTellsOfAGap(t *testing.T) {
	r := newRig(t, restserver.Options{Limits: restserver.Limits{Events: 2}})
	expire := func(keys ...string) {
		for _, key := range keys {
			require.NoError(t, failure(r.Put(t.Context(), key, []byte("of "+key), client.PutOptions{TTL: time.Second})))
			r.clock.Advance(time.Second)
		}
	}
	// What happens while the client is away, each time that it is.
	away := [][]string{{"a\n", "\xff"}, {"lost", "c", "d"}}
	var got []string
	connections := 0
	for e, err := range r.Watch(t.Context(), client.WatchOptions{
		OnConnect: func() {
			if connections++; connections == 1 {
				r.server.CloseClientConnections() // before any event has an ID to offer
			}
		},
		OnRetry: func(error) {
			r.server.Client().CloseIdleConnections()
			if len(away) > 0 {
				expire(away[0]...)
				away = away[1:]
			}
		},
	}) {
		require.NoError(t, err)
		if got = append(got, e.Type+" "+e.Key+" "+string(e.Data)); e.Key == "\xff" {
			assert.Equal(t, r.clock.Now(), e.Deadline)
			r.server.CloseClientConnections()
		} else if e.Key == "d" {
			break
		}
	}
	assert.Equal(t, []string{"timeout a\n of a\n", "timeout \xff of \xff", "gap  ", "timeout c of c", "timeout d of d"}, got)
}

func TestWatchEndsWithAnErrorThatRetryingCannotMend(t *testing.T) {
	var errs []error
	for _, err := range newRig(t, restserver.Options{}).connect(t, "/cache", "wrong").Watch(t.Context(), client.WatchOptions{}) {
		errs = append(errs, err)
	}
	require.Len(t, errs, 1)
	require.ErrorIs(t, errs[0], client.ErrUnauthorized)
}

func TestWatchGivesUpASilentConnection(t *testing.T) {
	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	defer silent.Close()
	ctx, cancel := context.WithCancelCause(t.Context())
	for e, err := range (rig{server: silent}).connect(t, "", "").Watch(ctx, client.WatchOptions{Silence: time.Millisecond, OnRetry: cancel}) {
		t.Error("there are no events, but got", e, err)
	}
	require.ErrorContains(t, context.Cause(ctx), "silent for 1ms")
}
