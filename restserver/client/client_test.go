package client_test

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type rig struct {
	*client.Client
	clock  *clocktest.Clock
	server *httptest.Server
}

// newRig serves under a prefix, with a token, and works on a named namespace.
func newRig(t *testing.T, opts restserver.Options) rig {
	r := rig{clock: clocktest.New()}
	opts.Clock, opts.Token, opts.Logger = r.clock, "t", slog.New(slog.DiscardHandler)
	opts.Namespaces = map[string]restserver.Namespace{"app": opts.Default}
	cache, err := restserver.New(opts)
	require.NoError(t, err)
	r.server = httptest.NewServer(http.StripPrefix("/cache", cache))
	t.Cleanup(func() { assert.NoError(t, cache.Close()); r.server.Close() })
	r.Client = r.connect(t, "/cache/", "t").Namespace("app")
	return r
}

func (r rig) connect(t *testing.T, prefix, token string) *client.Client {
	c, err := client.New(r.server.URL+prefix, client.Options{Token: token, HTTPClient: r.server.Client()})
	require.NoError(t, err)
	return c
}

func failure[T any](_ T, err error) error { return err }

func TestObjectAPI(t *testing.T) {
	r, ctx := newRig(t, restserver.Options{Default: restserver.Namespace{Slots: 5}}), t.Context()
	for _, key := range []string{"a", "a/../b?c#d %2F\xff", ".."} {
		etag, err := r.Put(ctx, key, []byte("\x00"), client.PutOptions{ContentType: "image/png", TTL: 1500 * time.Millisecond, IfAbsent: true})
		require.NoError(t, err)
		got, err := r.Get(ctx, key)
		require.NoError(t, err)
		assert.Equal(t, client.Object{Data: []byte("\x00"), ContentType: "image/png", ETag: etag, TTL: 1500 * time.Millisecond}, got)

		require.NoError(t, failure(r.Put(ctx, key, nil, client.PutOptions{IfMatch: etag, TTL: time.Second})))
		require.NoError(t, failure(r.Put(ctx, key, []byte("[1]"), client.PutOptions{KeepDeadline: true})))
		info, err := r.Info(ctx)
		require.NoError(t, err)
		assert.Equal(t, client.Info{Size: 1, Capacity: 5, Expiring: 1}, info)
		require.NoError(t, r.Touch(ctx, key, client.Forever))
		got, err = r.Pop(ctx, key)
		require.NoError(t, err)
		assert.Equal(t, "[1]", string(got.Data))
		assert.Equal(t, client.Forever, got.TTL)
	}
}

func TestErrorsWorkWithErrorsIs(t *testing.T) {
	r, ctx := newRig(t, restserver.Options{Default: restserver.Namespace{Slots: 1}}), t.Context()
	commands := r.Commands()
	require.NoError(t, commands.Set(ctx, client.Text("a", "text")))
	long := strings.Repeat("k", 2000)
	for want, errs := range map[error][]error{
		client.ErrNotFound:     {failure(r.Get(ctx, "b")), r.Delete(ctx, "b"), r.Touch(ctx, "b", 0)},
		client.ErrNoNamespace:  {failure(r.Namespace("x").Get(ctx, "a")), r.Namespace("x").Commands().Ping(ctx), r.Namespace("x").Flush(ctx)},
		client.ErrFull:         {failure(r.Put(ctx, "b", nil, client.PutOptions{})), commands.Set(ctx, client.Int("b", 1))},
		client.ErrPrecondition: {failure(r.Put(ctx, "a", nil, client.PutOptions{IfAbsent: true}))},
		client.ErrTooLarge:     {failure(r.Get(ctx, long)), commands.Del(ctx, long)},
		client.ErrUnauthorized: {failure(r.connect(t, "/cache", "wrong").Get(ctx, "a"))},
		client.ErrDisabled:     {failure(commands.Keys(ctx)), r.Namespace("default").Flush(ctx)},
		client.ErrNotInteger:   {failure(commands.Incr(ctx, client.Int("a", 1)))},
	} {
		for _, err := range errs {
			require.ErrorIs(t, err, want)
			assert.Equal(t, errors.Is(want, client.ErrNotFound), errors.Is(err, client.ErrNotFound), err)
		}
	}
	require.NotErrorIs(t, failure(r.connect(t, "/wrong", "t").Get(ctx, "a")), client.ErrNotFound)
	require.ErrorContains(t, commands.Del(ctx, "a", "a"), "repeated")
	require.ErrorContains(t, commands.Set(ctx, client.Arg{Key: "a", Value: []byte(`1,"b":2`)}), "not JSON")
	require.Error(t, failure(client.New("127.0.0.1:8080", client.Options{})))
}

func TestBatchAnswersLineUpWithTheirKeys(t *testing.T) {
	r, ctx := newRig(t, restserver.Options{}), t.Context()
	commands := r.Commands()
	require.NoError(t, commands.Set(ctx, client.Text("text", "x"), client.Int("n", 5)))
	sums, err := commands.Incr(ctx, client.Int("n", 2), client.Int("text", 1), client.Arg{Key: "new"})
	assert.Equal(t, []int64{7, 0, 1}, sums)
	var failed *client.KeyError
	require.ErrorAs(t, err, &failed)
	assert.Equal(t, []any{1, "text"}, []any{failed.Index, failed.Key})
	sums, err = commands.Decr(ctx, client.Int("n", 10))
	require.NoError(t, err)
	assert.Equal(t, []int64{-3}, sums)

	require.NoError(t, commands.Expire(ctx, 1500*time.Microsecond, "text", "n"))
	require.NoError(t, commands.Unexpire(ctx, "n"))
	r.clock.Advance(1500 * time.Microsecond)
	values, err := commands.Get(ctx, "text", "", "n")
	require.Error(t, err)
	assert.Equal(t, []json.RawMessage{[]byte("null"), nil, []byte("-3")}, values)
}

func TestCommandsOnTheWholeNamespace(t *testing.T) {
	r, ctx := newRig(t, restserver.Options{Enable: []string{"all"}, Backups: restserver.Backups{Dir: t.TempDir()}}), t.Context()
	commands := r.Commands()
	require.NoError(t, commands.Set(ctx, client.Int("a", 1)))
	name, err := commands.Backup(ctx)
	require.NoError(t, err)
	require.NoError(t, commands.Flush(ctx))
	require.ErrorIs(t, failure(commands.Random(ctx)), client.ErrNotFound)
	dump, err := commands.Dump(ctx, name)
	require.NoError(t, err)
	assert.Equal(t, map[string]json.RawMessage{"a": []byte("1")}, dump)
	require.NoError(t, commands.Restore(ctx, name))
	keys, err := commands.Keys(ctx)
	require.NoError(t, err)
	assert.Equal(t, []string{"a"}, keys)
	stats, err := commands.Stats(ctx)
	require.NoError(t, err)
	assert.Contains(t, string(stats), `"keyCount":1`)
}
