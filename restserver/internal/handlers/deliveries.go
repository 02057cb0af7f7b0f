package handlers

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

var errNoDelivery = failf(http.StatusNotFound, "there is no such delivery").as(wire.CodeNotFound)

func listDeliveries(x *exchange) error {
	query, err := x.query()
	if err != nil {
		return err
	}
	state := strings.ToLower(cmp.Or(query.Get("state"), "pending"))
	if state != "pending" && state != "failed" {
		return failf(http.StatusBadRequest, "state %.40q is unknown: want pending or failed", state)
	}
	cursor, limit, err := pageParams(query)
	if err != nil {
		return err
	}
	hook, err := hookParam(query)
	if err != nil {
		return err
	}
	inBase64, err := boolParam(query, "base64")
	if err != nil {
		return err
	}
	page, next, err := x.ns.Store.Deliveries(x.r.Context(), store.Query{
		Failed: state == "failed", Hook: hook, Cursor: cursor, Limit: limit, Values: true,
	})
	if err != nil {
		return err
	}
	body := []byte(`{"deliveries":[`)
	for i, d := range page {
		if i > 0 {
			body = append(body, ',')
		}
		body = append(body, wire.Delivery(x.ns.Name, d, state, inBase64)...)
	}
	x.send(http.StatusOK, jsonType, fmt.Appendf(body, `],"next":%q}`, cursorText(next)))
	return nil
}

// hookParam returns "" if there is none. The webhook need not be configured, since deliveries outlast
// that. An empty one is an error, as from a script whose variable is unset: it must not stand for all.
func hookParam(query url.Values) (string, error) {
	hook := query.Get("hook")
	if query.Has("hook") && hook != store.Callback {
		if err := store.CheckName("hook", hook); err != nil {
			return "", failf(http.StatusBadRequest, "%.200v", err)
		}
	}
	return hook, nil
}

func countDeliveries(x *exchange) error {
	totals, err := x.ns.Store.Totals(x.r.Context())
	if err != nil {
		return err
	}
	body := []byte(`{"totals":[`)
	for i, hook := range slices.Sorted(maps.Keys(totals)) {
		if i > 0 {
			body = append(body, ',')
		}
		body = wire.AppendString(append(body, `{"hook":`...), hook)
		body = fmt.Appendf(body, `,"pending":%d,"failed":%d}`, totals[hook].Pending, totals[hook].Failed)
	}
	x.send(http.StatusOK, jsonType, append(body, "]}"...))
	return nil
}

func retryFailed(x *exchange) error {
	query, err := x.query()
	if err != nil {
		return err
	}
	hook, err := hookParam(query)
	if err != nil {
		return err
	}
	retried, err := x.ns.RetryFailed(x.r.Context(), hook)
	if err == nil {
		x.send(http.StatusOK, jsonType, fmt.Appendf(nil, `{"retried":%d}`, retried))
	}
	return err
}

func retryDelivery(x *exchange) error {
	found, err := x.ns.Store.Retry(x.r.Context(), x.param("id"))
	return done(x, found > 0, err)
}

func discardDelivery(x *exchange) error {
	found, err := x.ns.Store.Discard(x.r.Context(), x.param("id"))
	return done(x, found, err)
}

func done(x *exchange, found bool, err error) error {
	if err != nil {
		return err
	} else if !found {
		return errNoDelivery
	}
	x.send(http.StatusOK, jsonType, []byte(`{"done":true}`))
	return nil
}
