package store

import (
	"context"
	"errors"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
)

// Outbox is a store's webhook deliveries, pending and failed.
//
// An item that times out with a webhook leaves the cache at once, and is held out of
// sight until the verdicts are in, those of failed deliveries included. Only a write to
// its own key, or a flush, ends the hold and so beats them. Under NoAdd its room is
// reserved until it is decided or an attempt fails.
//
// A delivery to the Callback is never given up, so its item keeps that room through failed attempts.
// Its Renew or Keep waits for no webhook. Its answer counts only from whoever has the latest claim.
type Outbox interface {
	// Claim first records the answers. Then it leases deliveries that are due: for each webhook at
	// most limit less busy[name], which may be negative. Each of those must come back as an answer.
	Claim(ctx context.Context, limit int, busy map[string]int, answers ...*Answer) ([]Delivery, error)

	// Deliveries returns a page, by webhook and then oldest first, and the cursor of
	// the next page or "".
	Deliveries(ctx context.Context, q Query) (page []Delivery, next string, err error)
	// Totals counts the deliveries of each webhook that has any.
	Totals(ctx context.Context) (map[string]Total, error)
	// Retry makes deliveries due now, and returns how many it found. A failed one
	// becomes pending, and starts its retries afresh.
	Retry(ctx context.Context, ids ...string) (int, error)
	// Discard forgets a delivery, and reports whether it was there. A pending one
	// counts as answered without a verdict.
	Discard(ctx context.Context, id string) (bool, error)
}

// Total is how many deliveries a webhook has.
type Total struct{ Pending, Failed int }

// Query asks for a page of deliveries.
type Query struct {
	Failed bool   // and not the pending ones
	Hook   string // if set, only this webhook's
	Cursor string // "" for the first page
	Limit  int
	Values bool // without them, an Event need have no Data
}

// PageBytes ends a page early, once its values have passed it.
const PageBytes = 4 << 20

// ErrCursor is the error for a Query whose Cursor no page has given.
var ErrCursor = errors.New("the cursor is not one that a page has given")

// Delivery is one event for one webhook.
type Delivery struct {
	ID       string // the same in every attempt
	Hook     string
	Event    *events.Event
	TTL      time.Duration // the item's own
	Lease    string        // tells this claim on a delivery to the Callback from those of other processes
	Final    bool          // a verdict would be ignored
	Attempts int           // all that have ended
	Error    string        // of the last of them
	Failures int           // attempts that failed since it was filed, loaded or retried
	Failing  time.Duration // since the first of them
}

// Answer is an attempt that has ended, or is Running.
type Answer struct {
	Delivery
	Outcome
	Err error // set by Claim if it could not be recorded
}

// Settle records one answer, and claims nothing.
func Settle(ctx context.Context, outbox Outbox, d Delivery, o Outcome) error {
	a := &Answer{Delivery: d, Outcome: o}
	_, _ = outbox.Claim(ctx, 0, nil, a) // an error that concerns the answer is in it
	return a.Err
}

// Outcome is how an attempt ended. The zero Outcome lets the item go.
type Outcome struct {
	Verdict Verdict
	// RetryIn, if positive, asks for another attempt.
	RetryIn time.Duration
	// Failure says what went wrong. Without RetryIn it gives the delivery up, which
	// is then kept as failed and published as hook_failed.
	Failure string
	// Unsent gives back a delivery for which no attempt was made.
	Unsent bool
	// Running starts the claim's lease again, and changes nothing else.
	Running bool
}

// ErrLost is the error of an answer whose claim has ended.
var ErrLost = errors.New("the claim on the timeout was lost")

// Verdict brings a held item back for TTL, unless that is 0.
type Verdict struct {
	TTL time.Duration `json:"ttl"`
	// Keep leaves the item's own TTL as it was, and yields to a renewal.
	Keep bool `json:"keep,omitzero"`
	// Value, which only the Callback may give, takes the place of the item's.
	Value *Value `json:"-"`
}

// Renews reports whether the verdict is a renewal.
func (v Verdict) Renews() bool { return v.TTL != 0 && !v.Keep }

// Unreadable starts the failure of a Callback whose program cannot read the value. Cancel finds such a
// delivery by its key even if a write has displaced it, since nothing else might ever end it.
const Unreadable = "the program cannot read the value: "

// NoRoom is the failure that is published for a verdict that finds no room.
const NoRoom = "the verdict found no room for the item"
