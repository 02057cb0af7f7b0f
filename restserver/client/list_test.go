package client_test

import (
	"fmt"
	"iter"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func collect[T any](listing iter.Seq2[T, error]) (all []T, _ error) {
	for one, err := range listing {
		if err != nil {
			return all, err
		}
		all = append(all, one)
	}
	return all, nil
}

func TestListGoesByPrefixKeyOrDeadline(t *testing.T) {
	r, ctx := newRig(t, restserver.Options{Enable: []string{"keys"}}), t.Context()
	const many = 150 // more than a page
	for i := range many {
		require.NoError(t, failure(r.Put(ctx, fmt.Sprint("k", i), nil, client.PutOptions{TTL: time.Duration(many-i) * time.Second})))
	}
	binary, err := r.PutItem(ctx, "\xff", []byte("42"), client.PutOptions{TTL: client.Forever})
	require.NoError(t, err)

	listing := r.List(ctx, client.ListOptions{ByDeadline: true})
	for range 2 {
		all, err := collect(listing)
		require.NoError(t, err)
		require.Len(t, all, many+1)
		assert.Equal(t, []string{"k149", "k0", "\xff"}, []string{all[0].Key, all[many-1].Key, all[many].Key})
		assert.Equal(t, r.clock.Now().Add(time.Second), all[0].Deadline)
	}
	some, err := collect(r.List(ctx, client.ListOptions{Prefix: "k14"}))
	require.NoError(t, err)
	assert.Len(t, some, 11)
	one, err := collect(r.List(ctx, client.ListOptions{Key: "\xff"}))
	require.NoError(t, err)
	assert.Equal(t, []client.Entry{{Key: "\xff", Bytes: 2, ContentType: "application/json", Version: binary.Version}}, one)

	assert.ErrorIs(t, failure(collect(newRig(t, restserver.Options{}).List(ctx, client.ListOptions{}))), client.ErrDisabled)
}

func TestTheDeliveriesOfOneWebhookAreListedAndRetriedAlone(t *testing.T) {
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGone) }))
	defer receiver.Close()
	hook := restserver.Webhook{URL: receiver.URL, Secret: "c2VjcmV0"}
	r, ctx := newRig(t, restserver.Options{Hooks: map[string]restserver.Webhook{"a": hook, "b": hook}}), t.Context()
	await := func(hook string, attempts int) {
		testproc.Eventually(t, func() bool {
			all, err := collect(r.DeliveriesTo(ctx, hook, client.Failed))
			require.NoError(t, err)
			return len(all) == 1 && all[0].Hook == hook && all[0].Attempts == attempts
		})
	}
	for _, name := range []string{"a", "b"} {
		require.NoError(t, failure(r.Put(ctx, name, nil, client.PutOptions{TTL: time.Second, OnTimeout: name})))
		r.clock.Advance(time.Second)
		await(name, 1)
	}
	retried, err := r.RetryFailedTo(ctx, "b")
	require.NoError(t, err)
	assert.Equal(t, 1, retried)
	await("b", 2)
	assert.ErrorContains(t, failure(r.RetryFailedTo(ctx, "")), "hook", "an empty name does not stand for all")
	await("a", 1)
}
