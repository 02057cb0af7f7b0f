package handlers

import (
	"fmt"
	"net/http"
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
	q := store.ObjectQuery{Prefix: query.Get("prefix")}
	if q.Cursor, q.Limit, err = pageParams(query); err != nil {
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
	x.send(http.StatusOK, jsonType, fmt.Appendf(body, `],"next":%q,"now":%q}`, cursorText(page.Next), page.Now.UTC().Format(time.RFC3339Nano)))
	return nil
}
