package client

import (
	"context"
	"encoding/json"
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

func (c *Client) deliveries(method, rest string) request {
	return request{method: method, path: "/manage/" + c.name() + "/deliveries" + rest}
}

// Deliveries yields the namespace's deliveries in that state, a page at a time. An error ends it.
func (c *Client) Deliveries(ctx context.Context, state string) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		r := c.deliveries(http.MethodGet, "")
		for cursor, more := "", true; more; more = cursor != "" {
			r.query = url.Values{"state": {state}, "cursor": {cursor}}
			page, err := fetch[struct {
				Deliveries []json.RawMessage
				Next       string
			}](ctx, c, r)
			if err != nil {
				yield(Delivery{}, err)
				return
			}
			for _, text := range page.Deliveries {
				if d, err := parseDelivery(text); !yield(d, err) || err != nil {
					return
				}
			}
			cursor = page.Next
		}
	}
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
	_, _, err := c.do(ctx, c.deliveries(http.MethodPost, "/"+url.PathEscape(id)+"/retry"))
	return err
}

// RetryFailed retries every failed delivery, and returns how many there were.
func (c *Client) RetryFailed(ctx context.Context) (int, error) {
	answer, err := fetch[struct{ Retried int }](ctx, c, c.deliveries(http.MethodPost, "/retry"))
	return answer.Retried, err
}

// DeleteDelivery forgets a delivery, pending or failed. It fails with ErrNotFound.
func (c *Client) DeleteDelivery(ctx context.Context, id string) error {
	_, _, err := c.do(ctx, c.deliveries(http.MethodDelete, "/"+url.PathEscape(id)))
	return err
}
