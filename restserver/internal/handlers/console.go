package handlers

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/console"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

const consoleRoute = "console"

func (s *Server) consoleFile(name string) func(*exchange) error {
	data, contentType := console.File(name)
	return func(x *exchange) error {
		switch {
		case !s.Console:
			return failf(http.StatusNotFound, "the console is off: turn it on with --console").as(wire.CodeDisabled)
		case strings.HasSuffix(x.r.URL.Path, "/"): // where the page's relative links would miss
			x.Header().Set("Location", "../"+name)
			x.WriteHeader(http.StatusTemporaryRedirect)
		default:
			x.Header().Set("Content-Security-Policy", console.Policy)
			x.send(http.StatusOK, []string{contentType}, data)
		}
		return nil
	}
}

func (s *Server) listObjects(x *exchange) error {
	if !s.Console && s.allowed("keys") != nil {
		return failf(http.StatusForbidden, "the listing is off: turn it on with --console or --enable keys, where the namespace lives").as(wire.CodeDisabled)
	}
	query, err := x.query()
	if err != nil {
		return err
	}
	q, err := objectQuery(query)
	if err != nil {
		return err
	}
	preview, err := boolParam(query, "preview")
	if err != nil {
		return err
	}
	page, err := x.ns.Store.Objects(x.r.Context(), q)
	if err != nil {
		return err
	}
	body := []byte(`{"objects":[`)
	for i, o := range page.Objects {
		if i > 0 {
			body = append(body, ',')
		}
		body = wire.AppendObject(body, o, preview)
	}
	body = fmt.Appendf(body, `],"next":%q,"now":%q`, cursorText(page.Next), page.Now.UTC().Format(time.RFC3339Nano))
	x.send(http.StatusOK, jsonType, append(wire.AppendHooks(body, x.ns.Hooks), '}'))
	return nil
}

func objectQuery(query url.Values) (q store.ObjectQuery, err error) {
	order := strings.ToLower(query.Get("order"))
	q = store.ObjectQuery{Key: query.Get("key"), Prefix: query.Get("prefix"), ByDeadline: order == "deadline"}
	if q.Cursor, q.Limit, err = pageParams(query); err != nil {
		return q, err
	}
	switch {
	case order != "" && !q.ByDeadline:
		return q, failf(http.StatusBadRequest, "order %.40q is unknown: want deadline, or leave it out for no order", order)
	case query.Has("key") && q.Key == "":
		return q, failf(http.StatusBadRequest, "key is empty: leave it out to list all keys")
	case q.Key != "" && q.Prefix+q.Cursor != "":
		return q, failf(http.StatusBadRequest, "key asks for one item, so it cannot go with prefix or cursor")
	}
	return q, nil
}
