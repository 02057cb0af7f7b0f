// Package client talks to cacherd, or any restserver, from Go.
//
// A [Client] has the object API as its methods, the RESTCache commands under
// [Client.Commands], and the event stream in [Client.Watch]. Its errors work
// with [errors.Is] and the Err variables.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Options configures a [Client].
type Options struct {
	// Token is the server's token, if it has one.
	Token string
	// HTTPClient is http.DefaultClient if nil. Bound calls with their contexts:
	// a Timeout here would cut Watch's stream short.
	HTTPClient *http.Client
}

// Client works on one namespace of one server. It is safe for concurrent use.
type Client struct {
	base      string
	namespace string // "" for the one at the root
	opts      Options
}

// New returns a client for the default namespace of the server at baseURL, which
// may include the prefix that the server is mounted under.
func New(baseURL string, opts Options) (*Client, error) {
	if u := wire.HTTPURL(baseURL); u == nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("client: the URL must be like http://127.0.0.1:8080")
	}
	opts.HTTPClient = cmp.Or(opts.HTTPClient, http.DefaultClient)
	return &Client{base: strings.TrimRight(baseURL, "/"), opts: opts}, nil
}

// Namespace returns a client for another namespace of the same server.
func (c *Client) Namespace(name string) *Client { return &Client{c.base, name, c.opts} }

// in puts the namespace before a path.
func (c *Client) in(path string) string {
	if c.namespace == "" {
		return path
	}
	return "/ns/" + url.PathEscape(c.namespace) + path
}

type request struct {
	method, path string
	query        url.Values
	header       http.Header
	body         []byte
}

// open returns a response of status 200, or an error.
func (c *Client) open(ctx context.Context, r request) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, c.base+r.path, bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	req.URL.RawQuery = r.query.Encode()
	maps.Copy(req.Header, r.header)
	if c.opts.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.opts.Token)
	}
	resp, err := c.opts.HTTPClient.Do(req)
	if err != nil || resp.StatusCode == http.StatusOK {
		return resp, err
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(resp.Body, 4<<20))
	return nil, newError(resp, body)
}

func (c *Client) do(ctx context.Context, r request) ([]byte, http.Header, error) {
	resp, err := c.open(ctx, r)
	if err != nil {
		return nil, nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return body, resp.Header, err
}

func decode[T any](body []byte) (value T, err error) {
	if err = json.Unmarshal(body, &value); err != nil {
		err = fmt.Errorf("client: unexpected answer: %w", err)
	}
	return value, err
}

func fetch[T any](ctx context.Context, c *Client, r request) (value T, err error) {
	body, _, err := c.do(ctx, r)
	if err != nil {
		return value, err
	}
	return decode[T](body)
}
