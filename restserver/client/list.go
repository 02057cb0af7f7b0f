package client

import (
	"context"
	"encoding/json"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"time"
)

// ListOptions says which items [Client.List] yields. The zero value is all of them, in no order.
type ListOptions struct {
	Prefix string
	// Key, if set, lists only that key's item. It cannot go with Prefix.
	Key string
	// ByDeadline yields first what falls due first, and last what never does.
	ByDeadline bool
}

// Entry is an item as it is listed, without its value.
type Entry struct {
	Key         string
	Deadline    time.Time // zero if it never falls due
	Bytes       int       // the size of the value
	ContentType string
	Version     uint64
	// OnTimeout and OnKickout name the item's own webhooks.
	OnTimeout, OnKickout string
}

// List yields the namespace's items, a page at a time, and counts as no use of them. An error ends it. A key may
// come twice. It fails with ErrDisabled unless the server has its console on, or the command keys.
func (c *Client) List(ctx context.Context, opts ListOptions) iter.Seq2[Entry, error] {
	query := url.Values{"prefix": {opts.Prefix}}
	if opts.Key != "" {
		query.Set("key", opts.Key)
	}
	if opts.ByDeadline {
		query.Set("order", "deadline")
	}
	return pages(ctx, c, request{method: http.MethodGet, path: "/manage/" + c.name() + "/objects", query: query}, parseEntry)
}

func parseEntry(text []byte) (Entry, error) {
	e, err := decode[struct {
		Entry
		KeyBase64 []byte
	}](text)
	e.Key += string(e.KeyBase64)
	return e.Entry, err
}

// pages follows a listing of objects or deliveries to its end.
func pages[T any](ctx context.Context, c *Client, first request, parse func([]byte) (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		r := first
		r.query = maps.Clone(first.query)
		for more := true; more; {
			page, err := fetch[struct {
				Objects, Deliveries []json.RawMessage
				Next                string
			}](ctx, c, r)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, text := range append(page.Objects, page.Deliveries...) {
				if listed, err := parse(text); !yield(listed, err) || err != nil {
					return
				}
			}
			r.query.Set("cursor", page.Next)
			more = page.Next != ""
		}
	}
}
