package redisstore_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// behindProxy returns a store in real time whose scripts are loaded, so that a write is one request.
func behindProxy(t *testing.T, o redisstore.Options) (*redisstore.Store, *testproc.Proxy, *testproc.Redis) {
	redis := testproc.StartRedis(t)
	proxy := testproc.StartProxy(t, testproc.Link{To: redis.Addr})
	o.URL = proxy.URL()
	s := open(t, store.Config{Interval: time.Hour}, o)
	do(t, s, put("a", time.Hour, ""), put("b", time.Hour, ""))
	do(t, s, put("a", time.Hour, ""))
	require.NoError(t, s.Flush(t.Context()))
	redis.Do(t, "config", "resetstat")
	return s, proxy, redis
}

func errorOf(_ []store.Result, err error) error { return err }

var writesInDoubt = map[string]func(context.Context, store.Store) error{
	"one": func(ctx context.Context, s store.Store) error { return errorOf(s.Do(ctx, put("a", time.Hour, ""))) },
	"batch": func(ctx context.Context, s store.Store) error {
		return errorOf(s.Do(ctx, put("b", time.Hour, ""), put("a", time.Hour, "")))
	},
	"flush": func(ctx context.Context, s store.Store) error { return s.Flush(ctx) },
}

// leaveInDoubt makes a write return while its request is stalled, and breaks its connection.
func leaveInDoubt(t *testing.T, s store.Store, proxy *testproc.Proxy, write func(context.Context, store.Store) error, cancelled bool) (deliver func()) {
	deliver = proxy.Stall(testproc.Requests)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	failure := make(chan error)
	go func() { failure <- write(ctx, s) }()
	testproc.Eventually(t, func() bool { return proxy.Holds("EVALSHA") })
	if cancelled {
		cancel()
		require.ErrorIs(t, <-failure, context.Canceled)
	}
	if proxy.Break(); !cancelled {
		require.ErrorIs(t, <-failure, store.ErrUnavailable)
	}
	return deliver
}

func TestAWriteThatHasReturnedNeverLandsAfterALaterOne(t *testing.T) {
	for name, write := range writesInDoubt {
		for cause, cancelled := range map[string]bool{"broken": false, "cancelled": true} {
			t.Run(name+" "+cause, func(t *testing.T) {
				t.Parallel()
				s, proxy, redis := behindProxy(t, redisstore.Options{Timeout: time.Second})
				deliver := leaveInDoubt(t, s, proxy, write, cancelled)
				later := put("a", time.Hour, "")
				later.Value = store.NewValue([]byte("later"), store.Text)
				testproc.Eventually(t, func() bool { return errorOf(s.Do(t.Context(), later)) == nil })
				redis.Do(t, "config", "resetstat")
				deliver()
				testproc.Eventually(t, func() bool { return strings.Contains(redis.Do(t, "info", "commandstats"), "evalsha") })
				assert.Equal(t, "later", string(do(t, s, store.Op{Key: "a"})[0].Item.Data))
			})
		}
	}
}

func TestAWriteInDoubtHoldsUpOnlyItsOwnKeyAndCallsForAllKeys(t *testing.T) {
	s, proxy, _ := behindProxy(t, redisstore.Options{Timeout: time.Hour})
	leaveInDoubt(t, s, proxy, writesInDoubt["one"], false)
	do(t, s, put("b", time.Hour, ""))
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, errorOf(s.Do(ctx, store.Op{Key: "a"})), context.DeadlineExceeded)
	ctx, cancel = context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, s.Flush(ctx), context.DeadlineExceeded)
}

func TestADoubtEndsWithRedissAnswer(t *testing.T) {
	s, proxy, _ := behindProxy(t, redisstore.Options{Timeout: time.Hour})
	release := proxy.Stall(testproc.Requests)
	ctx, cancel := context.WithCancel(t.Context())
	go func() { testproc.Eventually(t, func() bool { return proxy.Holds("of a") }); cancel() }()
	require.ErrorIs(t, writesInDoubt["one"](ctx, s), context.Canceled)
	release()
	assert.True(t, do(t, s, store.Op{Kind: store.Cancel, Key: "a"})[0].Found)
}

func TestAWriteThatCouldNotConnectLeavesNoDoubt(t *testing.T) {
	redis := testproc.StartRedis(t)
	s := open(t, store.Config{}, redisstore.Options{URL: redis.URL(), Timeout: time.Hour})
	redis.Kill()
	require.Error(t, errorOf(s.Do(t.Context(), store.Op{Key: "a"})))
	for range 2 {
		require.ErrorContains(t, writesInDoubt["one"](t.Context(), s), "refused")
	}
}
