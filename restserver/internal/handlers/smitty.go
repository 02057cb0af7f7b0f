package handlers

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

func (s *Server) serveSmitty(x *exchange) error {
	key, err := x.key()
	if err != nil {
		return err
	}
	op := store.Op{Key: key}
	switch x.r.Method {
	case http.MethodDelete:
		err = smittyDelete(x, &op)
	case http.MethodPost, http.MethodPut:
		err = s.smittyWrite(x, &op)
	}
	if err != nil {
		return err
	}

	r, err := x.ns.One(x.r.Context(), op)
	switch conflict := errors.Is(err, store.ErrCondition); {
	case conflict && r.Found && x.r.Method != http.MethodPost:
		return err // for its version
	case conflict && r.Found:
		_, _ = x.ns.Store.Do(x.r.Context(), store.Op{Key: key}) // it still counts as a use
		return failf(http.StatusBadRequest, "Key %s already exists", key)
	case conflict || err == nil && !r.Found && op.Kind != store.Put && op.If.Version == 0:
		return failf(http.StatusNotFound, "Key %s not found", key).as(wire.CodeNotFound)
	case err != nil:
		return err
	}

	body := wire.AppendString(append(make([]byte, 0, 256), `{"key":`...), strings.ToValidUTF8(key, "\ufffd"))
	if op.Kind != store.Delete {
		value, err := wire.Embed(r.Item.Data, r.Item.ContentType)
		if err != nil {
			return failf(http.StatusNotAcceptable, "%v", err)
		}
		body = value.Append(append(body, `,"value":`...))
		describeHooks(x, r.Item.Hooks)
	}
	switch x.r.Method {
	case http.MethodDelete:
		body = append(body, `,"removed":true`...)
	case http.MethodPost:
		body = append(body, `,"created":true`...)
	case http.MethodPut:
		body = append(appendTimes(append(body, `,"lastUsed":{`...), r), '}')
	default:
		body = appendTimes(append(body, ','), r)
	}
	describeVersion(x, cmp.Or(r.Item.Version, op.If.Version))
	x.send(http.StatusOK, jsonType, append(body, '}'))
	return nil
}

// appendTimes gives now as lastUsed, since this request was a use.
func appendTimes(dst []byte, r store.Result) []byte {
	expire := int64(-1)
	if !r.Item.Deadline.IsZero() {
		expire = r.Item.Deadline.UnixMilli()
	}
	dst = strconv.AppendInt(append(dst, `"lastUsed":`...), r.Now.UnixMilli(), 10)
	return strconv.AppendInt(append(dst, `,"expire":`...), expire, 10)
}

// smittyDelete ignores a query that it cannot read, unless that may hide a condition.
func smittyDelete(x *exchange, op *store.Op) error {
	op.Kind = store.Delete
	query, err := x.query()
	if err != nil && slices.Contains(parameters.assignedIn(x.r.URL.RawQuery), "if_version") {
		return err
	} else if err != nil {
		query = parameters.correct(x.r.URL.Query())
	}
	op.If.Version, err = versionParam(query)
	return err
}

// smittyWrite makes op the write that a POST or PUT asks for.
func (s *Server) smittyWrite(x *exchange, op *store.Op) error {
	query, err := x.query()
	if err != nil {
		return err
	}
	if op.If.Version, err = versionParam(query); err != nil {
		return err
	}
	if op.Hooks, err = s.hooks(query); err != nil {
		return err
	}
	args, err := x.args("", s.NestedArgs)
	if err != nil {
		return err
	}
	for _, arg := range smittyFields.correctArgs(args) {
		switch arg.Key {
		case "value":
			op.Kind, op.Value = store.Put, store.NewValue(arg.Data, arg.ContentType)
			if !utf8.Valid(arg.Data) {
				return failf(http.StatusBadRequest, "value is binary; write it through /object")
			}
		case "expire", "expiration":
			ttl, err := wire.ParseNumber(cmp.Or(strings.TrimSpace(arg.Text()), "0"), time.Second)
			if err != nil {
				return failf(http.StatusBadRequest, "%s %v", arg.Key, err)
			}
			op.TTL = cmp.Or(op.TTL, max(ttl, 0))
		default:
			x.noteMisspelt(smittyFields, arg.Key)
		}
	}
	if op.Kind != store.Put {
		return failf(http.StatusBadRequest, "the body has no value")
	}
	if x.r.Method == http.MethodPost {
		op.If.NoneMatch = []string{store.Any}
	} else {
		op.If.Match, op.KeepDeadline = []string{store.Any}, op.TTL == 0
	}
	op.TTL = cmp.Or(op.TTL, x.ns.TTL)
	return nil
}

func (s *Server) serveInfo(x *exchange) error {
	info, err := x.ns.Store.Info(x.r.Context())
	if err == nil {
		x.send(http.StatusOK, jsonType, fmt.Appendf(nil, `{"size":%d,"capacity":%d,"expiredSet":%d}`, info.Items, x.ns.Slots, info.Expiring))
	}
	return err
}

func (s *Server) serveFlush(x *exchange) error {
	if err := s.allowed("flush"); err != nil && x.ns.Name == defaults.Namespace {
		return err
	}
	err := x.ns.Store.Flush(x.r.Context())
	if err == nil {
		x.send(http.StatusOK, jsonType, []byte(`{"done":true}`))
	}
	return err
}

// listing serves the names of the namespaces, which Smitty has no route for.
func listing(named map[string]*namespace, initial string) func(*exchange) error {
	body, err := json.Marshal(struct {
		Namespaces []string `json:"namespaces"`
		Initial    string   `json:"initial"`
	}{slices.Sorted(maps.Keys(named)), initial})
	return func(x *exchange) error {
		x.send(http.StatusOK, jsonType, body)
		return err
	}
}
