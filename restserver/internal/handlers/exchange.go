package handlers

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// exchange is one request and its response.
type exchange struct {
	http.ResponseWriter
	status int // 0 until the response has begun
	r      *http.Request
	ns     *namespace
	limits *Limits
	upload upload

	namesChecked int // by noteMisspelt

	etag, ttl, version, contentType [1]string // header values, here to save their allocations
}

func (x *exchange) WriteHeader(status int) {
	x.status = status
	x.ResponseWriter.WriteHeader(status)
}

func (x *exchange) Write(p []byte) (int, error) {
	x.status = max(x.status, http.StatusOK)
	return x.ResponseWriter.Write(p)
}

// Unwrap is for http.ResponseController.
func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

// Header values that never change, so that responses can share them.
var (
	jsonType   = []string{store.JSON}
	textType   = []string{store.Text}
	streamType = []string{"text/event-stream"}
	noSniff    = []string{"nosniff"}
	noCache    = []string{"no-cache"}
	noStore    = []string{"no-store"}
)

// begin starts a response of the server's own making.
func (x *exchange) begin(status int, contentType []string) {
	h := x.Header()
	h["Content-Type"], h["X-Content-Type-Options"], h["Cache-Control"] = contentType, noSniff, noStore
	x.WriteHeader(status)
}

// send writes a whole response. If that fails, there is nobody left to tell.
func (x *exchange) send(status int, contentType []string, body []byte) {
	x.begin(status, contentType)
	_, _ = x.Write(body)
}

// param decodes a path parameter exactly once: chi matches the raw path if there
// is one, and the decoded path otherwise.
func (x *exchange) param(name string) string {
	value := chi.URLParam(x.r, name)
	if x.r.URL.RawPath != "" {
		if decoded, err := url.PathUnescape(value); err == nil {
			return decoded
		}
	}
	return value
}

func (x *exchange) checkKey(key string) error {
	if key == "" {
		return failf(http.StatusBadRequest, "the key is empty")
	}
	if len(key) > x.limits.KeyBytes {
		return failf(http.StatusRequestURITooLong, "the key has %d bytes, and the limit is %d", len(key), x.limits.KeyBytes)
	}
	return nil
}

// key returns the rest of the path. A write clones it, or the stored key would
// keep the whole request line in memory.
func (x *exchange) key() (string, error) {
	key := x.param("*")
	if x.r.Method != http.MethodGet {
		key = strings.Clone(key)
	}
	return key, x.checkKey(key)
}

// query takes our parameters in any spelling, and refuses what url.URL.Query would drop in silence.
func (x *exchange) query() (url.Values, error) {
	if x.r.URL.RawQuery == "" {
		return nil, nil
	}
	query, err := url.ParseQuery(x.r.URL.RawQuery)
	if err != nil {
		return nil, failf(http.StatusBadRequest, "the query is malformed: %v", err)
	}
	for given := range query {
		x.noteMisspelt(parameters, given)
	}
	return parameters.correct(query), nil
}

// args returns the arguments of the given query, then those of the body.
func (x *exchange) args(query string, nested bool) ([]wire.Arg, error) {
	body, err := x.body()
	if err != nil {
		return nil, err
	}
	args, err := wire.ParseArgs(query, body, x.r.Header.Get("Content-Type"), x.argOptions(nested))
	if errors.Is(err, wire.ErrMediaType) {
		return nil, failf(http.StatusUnsupportedMediaType, "%v", err)
	} else if err != nil {
		return nil, failf(http.StatusBadRequest, "%v", err)
	}
	return args, nil
}

func (x *exchange) argOptions(nested bool) wire.ArgOptions {
	return wire.ArgOptions{Keys: x.limits.CommandKeys, Depth: x.limits.JSONDepth, Nested: nested}
}

// hooks returns the webhooks that a write names for its item.
func (s *Server) hooks(query url.Values) (store.Hooks, error) {
	hooks := store.Hooks{OnTimeout: strings.Clone(query.Get("on_timeout")), OnKickout: strings.Clone(query.Get("on_kickout"))}
	if err := errors.Join(s.CheckHook(hooks.OnTimeout), s.CheckHook(hooks.OnKickout)); err != nil {
		return hooks, failf(http.StatusBadRequest, "%v", err)
	}
	return hooks, nil
}
