package store

import (
	"context"
	"errors"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
)

// Outbox is a store's deliveries. Both stores move them by the same five steps, fire, claim, settle,
// decide and detach, which docs/contributing/engine.md describes.
type Outbox interface {
	// Claim first settles the answers. Then it claims deliveries that are due, within the demand, which
	// it uses up. Each of those must come back as an answer.
	Claim(ctx context.Context, demand Demand, answers ...*Answer) ([]Delivery, error)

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

// Demand has the quota of each hook. That of "" is for all that are not named, and a nil Demand takes nothing.
type Demand map[string]Quota

// Quota is how many deliveries a claim may take for one hook. First attempts go before retries.
type Quota struct {
	Total        int
	Retries      int // how many of those may be retries
	RetriesFirst int // how many of those go before the first attempts after all
}

// For returns what is left of a hook's quota.
func (d Demand) For(hook string) Quota {
	if q, named := d[hook]; named {
		return q
	}
	return d[""]
}

// Took counts a delivery that has been claimed against its quota.
func (d Demand) Took(claimed *Delivery) {
	q := d.For(claimed.Hook)
	if q.Total--; claimed.IsRetry() {
		q.Retries, q.RetriesFirst = q.Retries-1, q.RetriesFirst-1
	}
	d[claimed.Hook] = q.Consistent()
}

// Consistent lowers each figure to the one that it is a part of, and raises any that is negative.
func (q Quota) Consistent() Quota {
	q.Total = max(q.Total, 0)
	q.Retries = min(max(q.Retries, 0), q.Total)
	q.RetriesFirst = min(max(q.RetriesFirst, 0), q.Retries)
	return q
}

// Total is how many deliveries a webhook has.
type Total struct{ Pending, Failed int }

// Query asks for a page of deliveries.
type Query struct {
	Failed bool   // and not the pending ones
	Hook   string // if set, only this webhook's
	// Unreadable, if set, lists only that key's deliveries whose last failure was Unreadable.
	Unreadable *string
	Cursor     string // "" for the first page
	Limit      int
	Values     bool // without them, an Event need have no Data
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
	Running  bool          // it is claimed
	Attempts int           // all that have ended
	Error    string        // of the last of them
	Next     time.Time     // when a retry that waits is due
	Failures int           // attempts that failed since it was filed, loaded or retried
	Failing  time.Duration // since the first of them
}

// IsRetry reports whether an attempt has failed before.
func (d *Delivery) IsRetry() bool { return d.Attempts > 0 }

// Answer is what has become of a claim.
type Answer struct {
	Delivery
	Outcome
	Err error // set by Claim if it could not be recorded
}

// Outcome is how an attempt ended. The zero Outcome lets the item go.
type Outcome struct {
	Kind    OutcomeKind
	Verdict Verdict       // of a Success
	Failure string        // of a Retry or a GiveUp: what went wrong
	RetryIn time.Duration // of a Retry
}

// OutcomeKind says which state a running delivery goes to.
type OutcomeKind uint8

const (
	// Success makes it answered.
	Success OutcomeKind = iota
	// Retry makes it wait for another attempt.
	Retry
	// GiveUp makes it failed, and publishes hook_failed. It is not for the Callback.
	GiveUp
	// Unsent makes it wait again as it did before the claim, since no attempt was made.
	Unsent
	// Extend leaves it running, and starts its lease again.
	Extend
)

// ErrLost is the error of an answer whose claim has ended.
var ErrLost = errors.New("the claim on the timeout was lost")

// Verdict brings a held item back for TTL, unless that is 0.
type Verdict struct {
	TTL time.Duration `json:"ttl"`
	// Keep leaves the item's own TTL as it was, and yields to a renewal.
	Keep bool `json:"keep,omitzero"`
	// Only the Callback may give these two. Value takes the place of the item's, and Until that of the TTL.
	Value *Value    `json:"-"`
	Until time.Time `json:"-"`
}

// Renews reports whether the verdict is a renewal.
func (v Verdict) Renews() bool { return v.TTL != 0 && !v.Keep }

// Unreadable starts the failure of a Callback whose program cannot read the value. Such a delivery
// can be found by its key even after a write has detached it, since nothing else might ever end it.
const Unreadable = "the program cannot read the value: "

// NoRoom is the failure that is published for a verdict that finds no room.
const NoRoom = "the verdict found no room for the item"
