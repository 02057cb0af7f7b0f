package client

import (
	"context"
	"errors"
	"math"
	"net/http"
	"net/url"
	"strconv"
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

// Item is an Object with its version and webhooks.
type Item struct {
	Object
	// Version is higher for each new value, so it serves as a fencing token. It is 0
	// from a server that is too old to give one.
	Version uint64
	// OnTimeout and OnKickout name the item's own webhooks, as in PutOptions. Those
	// of its namespace are not among them.
	OnTimeout, OnKickout string
}

// PutOptions is what a write may say besides its data.
type PutOptions struct {
	// ContentType, if empty, is JSON for valid JSON and binary otherwise.
	ContentType string
	TTL         time.Duration
	// KeepDeadline lets a live item keep its deadline, TTL and hooks. TTL is then
	// only for a new one.
	KeepDeadline bool
	// IfAbsent, IfMatch with an ETag or "*", and IfVersion make the write conditional.
	// It fails with ErrPrecondition.
	IfAbsent  bool
	IfMatch   string
	IfVersion uint64
	// OnTimeout and OnKickout name webhooks in the server's configuration.
	OnTimeout, OnKickout string
}

func (c *Client) object(method, key string, query url.Values) request {
	return request{method: method, path: c.in("/object/" + url.PathEscape(key)), query: query, header: http.Header{}}
}

func (c *Client) read(ctx context.Context, r request) (Item, error) {
	data, h, err := c.do(ctx, r)
	if err != nil {
		return Item{}, err
	}
	version, _ := strconv.ParseUint(h.Get("Cacher-Version"), 10, 64)
	item := Item{Object: Object{data, h.Get("Content-Type"), h.Get("ETag"), Forever}, Version: version}
	item.OnTimeout, _ = url.PathUnescape(h.Get("Cacher-On-Timeout"))
	item.OnKickout, _ = url.PathUnescape(h.Get("Cacher-On-Kickout"))
	if ttl, err := time.ParseDuration(h.Get("Cacher-TTL") + "s"); err == nil {
		item.TTL = ttl
	}
	return item, nil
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
	item, err := c.GetItem(ctx, key)
	return item.Object, err
}

// GetItem is Get, with the version and the webhooks.
func (c *Client) GetItem(ctx context.Context, key string) (Item, error) {
	return c.read(ctx, c.object(http.MethodGet, key, nil))
}

// Put stores the data and returns its ETag. It fails with ErrFull if there is
// no room.
func (c *Client) Put(ctx context.Context, key string, data []byte, opts PutOptions) (etag string, err error) {
	item, err := c.PutItem(ctx, key, data, opts)
	return item.ETag, err
}

// PutItem is Put, but returns the item's ETag, TTL, Version and webhooks.
func (c *Client) PutItem(ctx context.Context, key string, data []byte, opts PutOptions) (Item, error) {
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
	Condition{opts.IfMatch, opts.IfVersion}.addTo(r)
	if opts.KeepDeadline {
		r.query.Set("keep_deadline", "true")
	}
	if opts.IfAbsent {
		r.header.Set("If-None-Match", "*")
	}
	return c.read(ctx, r)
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
	item, err := c.read(ctx, c.object(http.MethodDelete, key, url.Values{"pop": {"true"}}))
	return item.Object, err
}

// Condition names the item that a call is for, by either field or both.
type Condition struct {
	ETag    string // two writes of the same bytes have the same
	Version uint64
}

func (cond Condition) addTo(r request) {
	if cond.ETag != "" {
		r.header.Set("If-Match", cond.ETag)
	}
	if cond.Version != 0 {
		r.query.Set("if_version", strconv.FormatUint(cond.Version, 10))
	}
}

// TouchIf is Touch, but fails with ErrPrecondition if the key has another item.
func (c *Client) TouchIf(ctx context.Context, key string, ttl time.Duration, cond Condition) error {
	return c.doIf(ctx, c.object(http.MethodPatch, key, ttlQuery(ttl)), cond)
}

// DeleteIf is Delete, but fails with ErrPrecondition if the key has another item. With a
// Version it also takes an item that has timed out and awaits its webhook.
func (c *Client) DeleteIf(ctx context.Context, key string, cond Condition) error {
	return c.doIf(ctx, c.object(http.MethodDelete, key, url.Values{}), cond)
}

func (c *Client) doIf(ctx context.Context, r request, cond Condition) error {
	if cond == (Condition{}) {
		return errors.New("client: the condition is empty, and would match anyone's item")
	}
	cond.addTo(r)
	_, _, err := c.do(ctx, r)
	return err
}
