package restserver

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

const (
	ttlHeader      = "Cacher-Ttl"
	maxContentType = 256
)

var (
	errNoObject = &failure{http.StatusNotFound, "the key is absent or has expired"}
	// sandbox keeps a stored page from running scripts as this origin.
	sandbox = []string{"sandbox"}
)

func (s *Server) serveObject(x *exchange) error {
	key, err := x.key()
	if err != nil {
		return err
	}
	op := store.Op{Key: key, If: store.Condition{Match: etags(x.r, "If-Match"), NoneMatch: etags(x.r, "If-None-Match")}}
	if x.r.Method == http.MethodGet || x.r.Method == http.MethodHead {
		return getObject(x, op)
	}
	query, err := x.query()
	if err != nil {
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
	if op.Kind = store.Touch; x.r.Method != http.MethodPatch {
		op.Kind, op.TTL = store.Put, cmp.Or(op.TTL, x.ns.TTL)
		if op.KeepDeadline, err = boolParam(query, "keep_deadline"); err != nil {
			return err
		}
		if op.Value, err = bodyValue(x); err != nil {
			return err
		}
	}
	r, err := x.ns.one(x.r.Context(), op)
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
	r, err := x.ns.one(x.r.Context(), store.Op{Key: op.Key})
	if err = missing(op, r, err); err != nil {
		return err
	}
	if !(store.Condition{Match: op.If.Match}).Holds(r.Item.ETag) {
		return store.ErrCondition
	}
	describe(x, r)
	if op.If.Holds(r.Item.ETag) {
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
	r, err := x.ns.one(x.r.Context(), op)
	if err = missing(op, r, err); err != nil {
		return err
	}
	if pop {
		describe(x, r)
		sendValue(x, r.Item.Value)
	} else {
		x.WriteHeader(http.StatusOK)
	}
	return nil
}

// describe sets the ETag, and the TTL that is left, in seconds, rounded up.
func describe(x *exchange, r store.Result) {
	h := x.Header()
	x.etag[0], h["Etag"] = r.Item.ETag, x.etag[:]
	if !r.Item.Deadline.IsZero() {
		ms := int64(max(r.Item.Deadline.Sub(r.Now)-1, 0)/time.Millisecond + 1)
		text := strconv.AppendInt(make([]byte, 0, 24), ms/1000, 10)
		if ms %= 1000; ms != 0 {
			text = append(text, '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10))
		}
		x.ttl[0], h[ttlHeader] = string(text), x.ttl[:]
	}
}

func sendValue(x *exchange, v store.Value) {
	h := x.Header()
	x.contentType[0] = v.ContentType
	h["Content-Type"], h["X-Content-Type-Options"], h["Content-Security-Policy"] = x.contentType[:], noSniff, sandbox
	if len(v.Data) > 1024 || x.r.Method == http.MethodHead { // net/http counts a short body itself, and faster
		h["Content-Length"] = []string{strconv.Itoa(len(v.Data))}
	}
	if x.WriteHeader(http.StatusOK); x.r.Method != http.MethodHead {
		_, _ = x.Write(v.Data)
	}
}

// boolParam takes a parameter without a value as true.
func boolParam(query url.Values, name string) (bool, error) {
	on, err := strconv.ParseBool(cmp.Or(query.Get(name), strconv.FormatBool(query.Has(name))))
	if err != nil {
		return false, failf(http.StatusBadRequest, "%s must be true or false", name)
	}
	return on, nil
}

// ttlParam returns 0 if there is none.
func ttlParam(query url.Values) (time.Duration, error) {
	switch values := query["ttl"]; len(values) {
	case 0:
		return 0, nil
	case 1:
		ttl, err := wire.ParseDuration(values[0], time.Second)
		if err != nil {
			return 0, failf(http.StatusBadRequest, "ttl %v", err)
		}
		return cmp.Or(ttl, cacher.Forever), nil
	default:
		return 0, failf(http.StatusBadRequest, "ttl is given more than once")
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

// etags splits a conditional header. Only If-None-Match compares weakly.
func etags(r *http.Request, header string) (tags []string) {
	for _, line := range r.Header[header] {
		for tag := range strings.SplitSeq(line, ",") {
			if tag = strings.TrimSpace(tag); header == "If-None-Match" {
				tag = strings.TrimPrefix(tag, "W/")
			}
			tags = append(tags, cmp.Or(tag, `""`))
		}
	}
	return tags
}
