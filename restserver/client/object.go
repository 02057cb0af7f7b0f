package client

import (
	"context"
	"math"
	"net/http"
	"net/url"
	"time"
)

const (
	// DefaultTTL is the namespace's TTL in Put, and the item's own in Touch.
	DefaultTTL time.Duration = 0
	// Forever is the TTL of an item that never expires.
	Forever time.Duration = math.MaxInt64
)

// Object is a stored value.
type Object struct {
	Data        []byte
	ContentType string
	ETag        string
	TTL         time.Duration // what is left, or Forever
}

// PutOptions is what a write may say besides its data.
type PutOptions struct {
	// ContentType, if empty, is JSON for valid JSON and binary otherwise.
	ContentType string
	TTL         time.Duration
	// KeepDeadline lets a live item keep its deadline, TTL and hooks. TTL is then
	// only for a new one.
	KeepDeadline bool
	// IfAbsent, and IfMatch with an ETag or "*", make the write conditional. It
	// fails with ErrPrecondition.
	IfAbsent bool
	IfMatch  string
	// OnTimeout and OnKickout name webhooks in the server's configuration.
	OnTimeout, OnKickout string
}

func (c *Client) object(method, key string, query url.Values) request {
	return request{method: method, path: c.in("/object/" + url.PathEscape(key)), query: query, header: http.Header{}}
}

func (c *Client) read(ctx context.Context, r request) (Object, error) {
	data, h, err := c.do(ctx, r)
	if err != nil {
		return Object{}, err
	}
	o := Object{data, h.Get("Content-Type"), h.Get("ETag"), Forever}
	if ttl, err := time.ParseDuration(h.Get("Cacher-TTL") + "s"); err == nil {
		o.TTL = ttl
	}
	return o, nil
}

func ttlQuery(ttl time.Duration) url.Values {
	switch ttl {
	case DefaultTTL:
		return url.Values{}
	case Forever:
		return url.Values{"ttl": {"0"}}
	default:
		return url.Values{"ttl": {ttl.String()}}
	}
}

// Get returns the key's value, or ErrNotFound.
func (c *Client) Get(ctx context.Context, key string) (Object, error) {
	return c.read(ctx, c.object(http.MethodGet, key, nil))
}

// Put stores the data and returns its ETag. It fails with ErrFull if there is
// no room.
func (c *Client) Put(ctx context.Context, key string, data []byte, opts PutOptions) (etag string, err error) {
	r := c.object(http.MethodPut, key, ttlQuery(opts.TTL))
	r.body = data
	set := func(in map[string][]string, name, value string) {
		if value != "" {
			in[name] = []string{value}
		}
	}
	set(r.query, "on_timeout", opts.OnTimeout)
	set(r.query, "on_kickout", opts.OnKickout)
	set(r.header, "Content-Type", opts.ContentType)
	set(r.header, "If-Match", opts.IfMatch)
	if opts.KeepDeadline {
		r.query.Set("keep_deadline", "true")
	}
	if opts.IfAbsent {
		r.header.Set("If-None-Match", "*")
	}
	_, h, err := c.do(ctx, r)
	return h.Get("ETag"), err
}

// Touch restarts the key's TTL, or fails with ErrNotFound.
func (c *Client) Touch(ctx context.Context, key string, ttl time.Duration) error {
	_, _, err := c.do(ctx, c.object(http.MethodPatch, key, ttlQuery(ttl)))
	return err
}

// Delete removes the key, or fails with ErrNotFound.
func (c *Client) Delete(ctx context.Context, key string) error {
	_, _, err := c.do(ctx, c.object(http.MethodDelete, key, nil))
	return err
}

// Pop removes the key and returns its value, or fails with ErrNotFound.
func (c *Client) Pop(ctx context.Context, key string) (Object, error) {
	return c.read(ctx, c.object(http.MethodDelete, key, url.Values{"pop": {"true"}}))
}
