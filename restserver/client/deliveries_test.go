package client_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func TestALeaseByVersion(t *testing.T) {
	r, ctx := newRig(t, restserver.Options{}), t.Context()
	acquire := client.PutOptions{TTL: time.Second, IfAbsent: true}
	expired, err := r.PutItem(ctx, "lease", []byte("locked"), acquire)
	require.NoError(t, err)
	r.clock.Advance(time.Second)
	current, err := r.PutItem(ctx, "lease", []byte("locked"), acquire)
	require.NoError(t, err)

	for _, stale := range []client.Condition{{Version: expired.Version}, {ETag: `"x"`}} {
		require.ErrorIs(t, r.TouchIf(ctx, "lease", time.Hour, stale), client.ErrPrecondition)
		require.ErrorIs(t, r.DeleteIf(ctx, "lease", stale), client.ErrPrecondition)
	}
	require.ErrorIs(t, failure(r.Put(ctx, "lease", nil, client.PutOptions{IfVersion: expired.Version})), client.ErrPrecondition)
	require.ErrorContains(t, r.DeleteIf(ctx, "lease", client.Condition{}), "empty")

	ours := client.Condition{Version: current.Version}
	require.NoError(t, r.TouchIf(ctx, "lease", time.Minute, ours))
	got, err := r.GetItem(ctx, "lease")
	require.NoError(t, err)
	assert.Equal(t, []any{current.Version, time.Minute}, []any{got.Version, got.TTL})
	require.NoError(t, r.DeleteIf(ctx, "lease", ours))
	require.ErrorIs(t, r.TouchIf(ctx, "lease", time.Minute, ours), client.ErrNotFound)
}

func TestDeliveries(t *testing.T) {
	var status atomic.Int32
	status.Store(http.StatusGone)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(int(status.Load())) }))
	defer receiver.Close()
	r, ctx := newRig(t, restserver.Options{Hooks: map[string]restserver.Webhook{"h": {URL: receiver.URL, Secret: "c2VjcmV0"}}}), t.Context()
	await := func(state string, n int) (all []client.Delivery) {
		testproc.Eventually(t, func() bool {
			all = nil
			for d, err := range r.Deliveries(ctx, state) {
				require.NoError(t, err)
				all = append(all, d)
			}
			return len(all) == n
		})
		return all
	}
	const many = 150 // more than a page
	for i := range many {
		require.NoError(t, failure(r.Put(ctx, fmt.Sprint("\xff", i), []byte{0xfe}, client.PutOptions{TTL: time.Second, OnTimeout: "h"})))
	}
	r.clock.Advance(time.Second)
	failed := await(client.Failed, many)
	d := failed[0]
	assert.Equal(t, client.Delivery{ID: d.ID, Hook: "h", State: client.Failed, Attempts: 1, Error: "the receiver answered 410", Event: client.Event{
		Type: client.Timeout, Namespace: "app", Key: "\xff" + d.Event.Key[1:], Data: []byte{0xfe}, ContentType: "application/octet-stream", Deadline: r.clock.Now(),
	}}, d)

	status.Store(http.StatusOK)
	require.NoError(t, r.DeleteDelivery(ctx, d.ID))
	require.ErrorIs(t, r.RetryDelivery(ctx, d.ID), client.ErrNotFound)
	require.NoError(t, r.RetryDelivery(ctx, failed[1].ID))
	retried, err := r.RetryFailed(ctx)
	require.NoError(t, err)
	assert.Equal(t, many-2, retried)
	await(client.Pending, 0)
	await(client.Failed, 0)
}
