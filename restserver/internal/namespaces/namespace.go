package namespaces

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/backup"
	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
)

// Namespace is an open namespace: either a node's address, or a store with its parts.
type Namespace struct {
	Name    string
	TTL     time.Duration
	Slots   int
	Hooks   store.Hooks // called for every item
	NodeURL string
	Log     *slog.Logger

	Store     store.Store
	Memory    *memstore.Store // the store, if it is that kind
	Backups   *backup.Manager // nil without a directory
	Metrics   *metrics.Namespace
	hooks     *webhook.Sender
	journaled bool
}

// Do runs a batch and counts its results. It ignores the request's cancellation: a client that has
// only closed its side of the connection still waits for its answer.
func (ns *Namespace) Do(ctx context.Context, ops ...store.Op) ([]store.Result, error) {
	results, err := ns.Store.Do(context.WithoutCancel(ctx), ops...)
	if err != nil {
		ns.Metrics.Refused(err)
		return nil, err
	}
	for i := range results {
		ns.Metrics.Did(ops[i].Kind, &results[i])
	}
	return results, nil
}

// One runs one operation, whose failure is then the error.
func (ns *Namespace) One(ctx context.Context, op store.Op) (store.Result, error) {
	if op.Kind == store.Get && ns.Memory != nil { // the most common request, without a batch's allocations
		r := ns.Memory.Get(op.Key)
		ns.Metrics.Did(op.Kind, &r)
		return r, nil
	}
	results, err := ns.Do(ctx, op)
	if err != nil {
		return store.Result{}, err
	}
	return results[0], results[0].Err
}

// RetryFailed retries the deliveries that have failed so far, of one webhook or with "" of all, and returns
// how many. It lists them first, so that one which fails again at once is not taken twice.
func (ns *Namespace) RetryFailed(ctx context.Context, hook string) (retried int, err error) {
	const step = 200
	var ids []string
	for query, more := (store.Query{Failed: true, Hook: hook, Limit: step}), true; more; more = query.Cursor != "" {
		var page []store.Delivery
		if page, query.Cursor, err = ns.Store.Deliveries(ctx, query); err != nil {
			return 0, err
		}
		for _, d := range page {
			ids = append(ids, d.ID)
		}
	}
	for some := range slices.Chunk(ids, step) {
		n, err := ns.Store.Retry(ctx, some...)
		retried += n
		if err != nil {
			return retried, err
		}
	}
	return retried, nil
}
