package client_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/restserver"
	"github.com/cacherkit/cacherkit/restserver/client"
)

// answering is a client of a server that gives one answer to everything.
func answering(t *testing.T, status int, code, body string) *client.Client {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if code != "" {
			w.Header().Set("Cacher-Error", code)
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}))
	t.Cleanup(server.Close)
	c, err := client.New(server.URL, client.Options{HTTPClient: server.Client()})
	require.NoError(t, err)
	return c
}

func TestTheCodeDecidesWhateverTheWording(t *testing.T) {
	err := answering(t, 404, "not_found", `{"detail":"Namespace and key are fine, but no item"}`).Delete(t.Context(), "a")
	assert.ErrorIs(t, err, client.ErrNotFound)
	assert.NoError(t, errors.Unwrap(answering(t, 404, "of_a_later_release", `{"detail":"the key is odd"}`).Delete(t.Context(), "a")))
	err = answering(t, 200, "", `{"errors":[{"message":"no space","code":"full","index":0}],"response":[]}`).Commands().Set(t.Context(), client.Int("a", 1))
	assert.ErrorIs(t, err, client.ErrFull)
}

func TestTheServerGivesCodes(t *testing.T) {
	r := newRig(t, restserver.Options{Default: restserver.Namespace{Slots: 1}})
	var refused *client.Error
	require.ErrorAs(t, r.Delete(t.Context(), "a"), &refused)
	assert.Equal(t, "not_found", refused.Code)
	require.ErrorAs(t, r.Namespace("x").Delete(t.Context(), "a"), &refused)
	assert.Equal(t, "no_namespace", refused.Code)
	var failed *client.KeyError
	require.ErrorAs(t, r.Commands().Set(t.Context(), client.Int("a", 1), client.Int("b", 1)), &failed)
	assert.Equal(t, "full", failed.Code)
}

// The answers are those of release 0cf4d49, which has no codes.
func TestErrorsWithoutACodeAreStillToldApart(t *testing.T) {
	for _, c := range []struct {
		status  int
		message string
		want    error
	}{
		{404, "the key is absent or has expired", client.ErrNotFound},
		{404, "Namespace x not found", client.ErrNoNamespace},
		{507, "the cache is full", client.ErrFull},
		{412, "the precondition does not hold", client.ErrPrecondition},
		{413, "the body is larger than the limit of 1 bytes", client.ErrTooLarge},
		{401, "the token is missing or wrong", client.ErrUnauthorized},
		{403, "FLUSH not enabled.", client.ErrDisabled},
		{502, "Node x is unreachable", client.ErrUnavailable},
		{200, "KEYS not enabled.", client.ErrDisabled},
		{200, "the cache is full: Redis has reached its maxmemory", client.ErrFull},
		{200, "the item is larger than the namespace's byte limit", client.ErrFull},
		{200, "too many webhook deliveries are pending", client.ErrUnavailable},
		{200, "the stored value is not a 64-bit integer", client.ErrNotInteger},
		{200, "the result overflows 64 bits", client.ErrNotInteger},
		{200, "the key has 2000 bytes, and the limit is 1024", client.ErrTooLarge},
	} {
		body := fmt.Sprintf(`{"errors":[{"message":%q,"index":0}],"response":[]}`, c.message)
		assert.ErrorIs(t, answering(t, c.status, "", body).Commands().Del(t.Context(), "a"), c.want, c.message)
	}
}
