package client

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"net/url"
)

// The states of a [Delivery].
const (
	Pending = "pending"
	Failed  = "failed"
)

// Delivery is an event on its way to one webhook.
type Delivery struct {
	ID       string // its webhook-id
	Hook     string
	State    string
	Attempts int
	Error    string // of the last attempt
	Final    bool   // a verdict would be ignored
	Event    Event  // with the item's key and value, and no ID
}

func (c *Client) deliveries(method, rest string, query url.Values) request {
	return request{method: method, path: "/manage/" + c.name() + "/deliveries" + rest, query: query}
}

// Deliveries yields the namespace's deliveries in that state, a page at a time. An error ends it.
func (c *Client) Deliveries(ctx context.Context, state string) iter.Seq2[Delivery, error] {
	return pages(ctx, c, c.deliveries(http.MethodGet, "", url.Values{"state": {state}}), parseDelivery)
}

// DeliveriesTo is Deliveries, for one webhook alone.
func (c *Client) DeliveriesTo(ctx context.Context, hook, state string) iter.Seq2[Delivery, error] {
	return pages(ctx, c, c.deliveries(http.MethodGet, "", url.Values{"state": {state}, "hook": {hook}}), parseDelivery)
}

func parseDelivery(text []byte) (Delivery, error) {
	d, err := decode[Delivery](text)
	event, eventErr := parseEvent("", string(text))
	event.Hook, event.Error = "", "" // those are the delivery's
	d.Event = event
	return d, errors.Join(err, eventErr)
}

// RetryDelivery makes a delivery due now, pending or failed. It fails with ErrNotFound.
func (c *Client) RetryDelivery(ctx context.Context, id string) error {
	_, _, err := c.do(ctx, c.deliveries(http.MethodPost, "/"+url.PathEscape(id)+"/retry", nil))
	return err
}

// RetryFailed retries every failed delivery, and returns how many there were.
func (c *Client) RetryFailed(ctx context.Context) (int, error) { return c.retryFailed(ctx, nil) }

// RetryFailedTo is RetryFailed, for one webhook alone.
func (c *Client) RetryFailedTo(ctx context.Context, hook string) (int, error) {
	return c.retryFailed(ctx, url.Values{"hook": {hook}})
}

func (c *Client) retryFailed(ctx context.Context, query url.Values) (int, error) {
	answer, err := fetch[struct{ Retried int }](ctx, c, c.deliveries(http.MethodPost, "/retry", query))
	return answer.Retried, err
}

// DeleteDelivery forgets a delivery, pending or failed. It fails with ErrNotFound.
func (c *Client) DeleteDelivery(ctx context.Context, id string) error {
	_, _, err := c.do(ctx, c.deliveries(http.MethodDelete, "/"+url.PathEscape(id), nil))
	return err
}
