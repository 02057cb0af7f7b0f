package handlers

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

const (
	ttlHeader       = "Cacher-Ttl"
	versionHeader   = "Cacher-Version"
	onTimeoutHeader = "Cacher-On-Timeout"
	onKickoutHeader = "Cacher-On-Kickout"
	maxContentType  = 256
)

var (
	errNoObject = failf(http.StatusNotFound, "the key is absent or has expired").as(wire.CodeNotFound)
	// sandbox keeps a stored page from running scripts as this origin.
	sandbox = []string{"sandbox"}
)

func (s *Server) serveObject(x *exchange) error {
	key, err := x.key()
	if err != nil {
		return err
	}
	op := store.Op{Key: key, If: store.Condition{Match: etags(x.r, "If-Match"), NoneMatch: etags(x.r, "If-None-Match")}}
	query, err := x.query()
	x.noteMisplaced(query)
	if x.r.Method == http.MethodGet || x.r.Method == http.MethodHead {
		return getObject(x, op) // which takes no parameter, and so does not mind a malformed query
	} else if err != nil {
		return err
	}
	if x.r.Method == http.MethodPatch {
		if query, err = addTouchFields(x, query); err != nil {
			return err
		}
	}
	if op.If.Version, err = versionParam(query); err != nil {
		return err
	}
	if x.r.Method == http.MethodDelete {
		return deleteObject(x, op, query)
	}
	if op.TTL, err = ttlParam(query); err != nil {
		return err
	}
	if op.Hooks, err = s.hooks(query); err != nil {
		return err
	}
	op.Kind = store.Touch
	if x.r.Method != http.MethodPatch {
		op.Kind, op.TTL = store.Put, cmp.Or(op.TTL, x.ns.TTL)
		if op.KeepDeadline, err = boolParam(query, "keep_deadline"); err != nil {
			return err
		}
		if op.Value, err = bodyValue(x); err != nil {
			return err
		}
	}
	r, err := x.ns.One(x.r.Context(), op)
	if err = missing(op, r, err); err != nil {
		return err
	}
	describe(x, r)
	x.WriteHeader(http.StatusOK)
	return nil
}

// missing puts 404 before 412 where the item has to exist, as RFC 9110 does.
func missing(op store.Op, r store.Result, err error) error {
	if op.Kind != store.Put && !r.Found && (err == nil || errors.Is(err, store.ErrCondition)) {
		return errNoObject
	}
	return err
}

func getObject(x *exchange, op store.Op) error {
	r, err := x.ns.One(x.r.Context(), store.Op{Key: op.Key})
	if err = missing(op, r, err); err != nil {
		return err
	}
	if !(store.Condition{Match: op.If.Match}).Holds(r.Item) {
		return store.ErrCondition
	}
	describe(x, r)
	x.Header()["Cache-Control"] = noCache // or a proxy could serve it past its deadline
	if op.If.Holds(r.Item) {
		sendValue(x, r.Item.Value)
	} else {
		x.WriteHeader(http.StatusNotModified)
	}
	return nil
}

func deleteObject(x *exchange, op store.Op, query url.Values) error {
	pop, err := boolParam(query, "pop")
	if err != nil {
		return err
	}
	op.Kind = store.Delete
	r, err := x.ns.One(x.r.Context(), op)
	released := err == nil && op.If.Version != 0 // the item may have been held for its verdict
	if err = missing(op, r, err); err != nil && !released {
		return err
	}
	if pop && r.Found {
		describe(x, r)
		sendValue(x, r.Item.Value)
		return nil
	}
	describeVersion(x, cmp.Or(r.Item.Version, op.If.Version))
	x.WriteHeader(http.StatusOK)
	return nil
}

// describe sets the ETag, the version, the hooks, and the TTL that is left, in seconds. That is rounded
// down to milliseconds, but never to 0, which would mean forever.
func describe(x *exchange, r store.Result) {
	h := x.Header()
	x.etag[0], h["Etag"] = r.Item.ETag, x.etag[:]
	describeVersion(x, r.Item.Version)
	describeHooks(x, r.Item.Hooks)
	if !r.Item.Deadline.IsZero() {
		ms := max(r.Item.Deadline.Sub(r.Now).Milliseconds(), 1)
		text := strconv.AppendInt(make([]byte, 0, 24), ms/1000, 10)
		if ms %= 1000; ms != 0 {
			text = append(text, '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10))
		}
		x.ttl[0], h[ttlHeader] = string(text), x.ttl[:]
	}
}

func describeVersion(x *exchange, version uint64) {
	x.version[0], x.Header()[versionHeader] = strconv.FormatUint(version, 10), x.version[:]
}

// describeHooks percent-encodes the names, since they may be in any script and a header is ASCII.
func describeHooks(x *exchange, hooks store.Hooks) {
	if hooks.OnTimeout != "" {
		x.Header()[onTimeoutHeader] = []string{url.PathEscape(hooks.OnTimeout)}
	}
	if hooks.OnKickout != "" {
		x.Header()[onKickoutHeader] = []string{url.PathEscape(hooks.OnKickout)}
	}
}

func sendValue(x *exchange, v store.Value) {
	h := x.Header()
	x.contentType[0] = v.ContentType
	h["Content-Type"], h["X-Content-Type-Options"], h["Content-Security-Policy"] = x.contentType[:], noSniff, sandbox
	if len(v.Data) > 1024 || x.r.Method == http.MethodHead { // net/http counts a short body itself, and faster
		h["Content-Length"] = []string{strconv.Itoa(len(v.Data))}
	}
	x.WriteHeader(http.StatusOK)
	if x.r.Method != http.MethodHead {
		_, _ = x.Write(v.Data)
	}
}

// checkContentType returns the type to store.
func checkContentType(given string) (string, error) {
	if len(given) > maxContentType || strings.ContainsFunc(given, func(r rune) bool { return r > '~' || r < ' ' && r != '\t' }) {
		return "", failf(http.StatusBadRequest, "the Content-Type must be ASCII, of at most %d bytes", maxContentType)
	}
	return cmp.Or(given, "application/octet-stream"), nil
}

func bodyValue(x *exchange) (store.Value, error) {
	given := x.r.Header.Get("Content-Type")
	contentType, err := checkContentType(given)
	if err != nil {
		return store.Value{}, err
	}
	data, err := x.body()
	if err != nil {
		return store.Value{}, err
	}
	if media := wire.MediaType(given); (media == "" || media == wire.Form) && wire.AsJSON(data) != nil {
		contentType = store.JSON
	}
	return store.NewValue(data, contentType), nil
}
