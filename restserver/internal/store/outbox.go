package store

import (
	"context"
	"time"

	"github.com/cacherkit/cacherkit/restserver/internal/events"
)

// Outbox is a store's pending webhook deliveries.
//
// An item that times out with a webhook leaves the cache at once, and is held
// out of sight until the verdicts are in. A write to its key ends the hold, and
// so beats them.
type Outbox interface {
	// Due signals when Claim may have something new.
	Due() <-chan struct{}
	// Claim leases deliveries that are due: for each webhook at most limit less
	// busy[name]. Each must then be settled.
	Claim(ctx context.Context, limit int, busy map[string]int) ([]Delivery, error)
	// Settle records how an attempt ended. It returns ErrFull if a verdict found
	// no room for the item, having published that as a failure.
	Settle(ctx context.Context, d Delivery, o Outcome) error
}

// Delivery is one event for one webhook.
type Delivery struct {
	ID       string // the same in every attempt
	Hook     string
	Event    *events.Event
	Final    bool          // a verdict would be ignored
	Failures int           // attempts that failed so far
	Failing  time.Duration // since the first of them
}

// Outcome is how an attempt ended. The zero Outcome lets the item go.
type Outcome struct {
	Verdict Verdict
	// RetryIn, if positive, asks for another attempt.
	RetryIn time.Duration
	// Failure, if set, gives the delivery up and is published as hook_failed.
	Failure string
}

// Verdict brings a held item back for TTL, unless that is 0.
type Verdict struct {
	TTL time.Duration `json:"ttl"`
	// Keep leaves the item's own TTL as it was, and yields to a renewal.
	Keep bool `json:"keep,omitzero"`
}

// Renews reports whether the verdict is a renewal.
func (v Verdict) Renews() bool { return v.TTL != 0 && !v.Keep }

// NoRoom is the failure that is published for a verdict that finds no room.
const NoRoom = "the verdict found no room for the item"
