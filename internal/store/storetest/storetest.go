// Package storetest has what the tests of stores share.
package storetest

import (
	"context"

	"github.com/cacherkit/cacherkit/internal/store"
)

// UpTo is a demand for that many deliveries of each hook.
func UpTo(n int) store.Demand { return store.Demand{"": {Total: n, Retries: n}} }

// Settle records one answer, and claims nothing.
func Settle(ctx context.Context, outbox store.Outbox, d store.Delivery, o store.Outcome) error {
	a := &store.Answer{Delivery: d, Outcome: o}
	_, _ = outbox.Claim(ctx, nil, a) // an error that concerns the answer is in it
	return a.Err
}
