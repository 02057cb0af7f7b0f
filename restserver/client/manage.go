package client

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
)

// This file has what the Smitty routes add to the object API.

// Info is a namespace's size.
type Info struct {
	Size     int `json:"size"`
	Capacity int `json:"capacity"`   // 0 is unlimited
	Expiring int `json:"expiredSet"` // items that have a deadline
}

func (c *Client) name() string { return url.PathEscape(cmp.Or(c.namespace, "default")) }

// Info returns the namespace's size.
func (c *Client) Info(ctx context.Context) (Info, error) {
	return fetch[Info](ctx, c, request{method: http.MethodGet, path: "/manage/" + c.name() + "/info"})
}

// Flush empties the namespace. For the default one, the flush command must be
// enabled.
func (c *Client) Flush(ctx context.Context) error {
	_, _, err := c.do(ctx, request{method: http.MethodPost, path: "/manage/" + c.name() + "/flush"})
	return err
}

// Namespaces returns the server's namespaces, and the one that its
// configuration asks clients to start in.
func (c *Client) Namespaces(ctx context.Context) (names []string, initial string, err error) {
	listing, err := fetch[struct {
		Namespaces []string
		Initial    string
	}](ctx, c, request{method: http.MethodGet, path: "/manage/namespaces"})
	return listing.Namespaces, listing.Initial, err
}
