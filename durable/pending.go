package durable

import (
	"context"
	"iter"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Pending is a timeout whose callback has yet to succeed.
type Pending[V any] struct {
	ID, Key string
	Value   V
	// Deadline is the item's. Next is when the next attempt is due, which for the first is the deadline. It is zero
	// while one is running, and for a timeout that waits for [Cache.Retry].
	Deadline, Next time.Time
	Attempts       int    // that have failed
	Running        bool   // a process has claimed it
	Error          string // of the last attempt
}

// Waiting yields the timeouts whose callback has yet to succeed and whose key has the prefix, those that a write has
// displaced included. It looks at them all, whatever the prefix. It goes in pages and reports errors as [Cache.List] does.
//
// An overdue item that it has looked at takes about three times the memory from then on, so end the loop early in a large backlog.
func (c *Cache[V]) Waiting(ctx context.Context, prefix string) iter.Seq2[Pending[V], error] {
	return func(yield func(Pending[V], error) bool) {
		for d, err := range c.deliveries(ctx, store.Query{Hook: store.Callback}) {
			if err != nil {
				yield(Pending[V]{}, err)
				return
			} else if !strings.HasPrefix(d.Event.Key, prefix) {
				continue
			}
			p := Pending[V]{ID: d.ID, Key: d.Event.Key, Deadline: d.Event.Deadline, Attempts: d.Attempts, Running: d.Running, Error: d.Error}
			if !d.Running && d.Attempts == 0 {
				p.Next = p.Deadline
			} else if !d.Running && d.Next.Sub(p.Deadline) < forGood {
				p.Next = d.Next
			}
			if p.Value, err = c.decode(d.Event.Data, d.Event.ContentType); !yield(p, err) {
				return
			}
		}
	}
}

// deliveries yields all pages of a query, until an error.
func (c *Cache[V]) deliveries(ctx context.Context, q store.Query) iter.Seq2[store.Delivery, error] {
	return func(yield func(store.Delivery, error) bool) {
		q.Limit, q.Values = 200, true
		for more := true; more; more = q.Cursor != "" {
			page, err := asked(ctx, c, func() (page []store.Delivery, err error) {
				page, q.Cursor, err = c.store.Deliveries(ctx, q)
				return page, err
			})
			if err != nil {
				yield(store.Delivery{}, err)
				return
			}
			for _, d := range page {
				if !yield(d, nil) {
					return
				}
			}
		}
	}
}

// Retry makes the next attempt of a timeout due now, unless one is running. It reports whether there is a timeout with that ID.
func (c *Cache[V]) Retry(ctx context.Context, id string) (bool, error) {
	found, err := asked(ctx, c, func() (int, error) { return c.store.Retry(ctx, id) })
	return found > 0, err
}

// Discard ends a timeout for good, as if its callback had let the item go. It reports whether there was one with that ID.
// An attempt that is running may go on, but its answer is ignored, and the key's next timeout does not wait for it.
func (c *Cache[V]) Discard(ctx context.Context, id string) (bool, error) {
	return asked(ctx, c, func() (bool, error) { return c.store.Discard(ctx, id) })
}

// discardUnreadable ends the key's displaced timeouts that neither this program can read nor the one that tried last. If it
// fails they go on being retried and logged, and the next Cancel tries again.
func (c *Cache[V]) discardUnreadable(ctx context.Context, key string) {
	for d, err := range c.deliveries(ctx, store.Query{Unreadable: &key}) {
		if err != nil {
			return
		} else if _, err := c.decode(d.Event.Data, d.Event.ContentType); err != nil && !d.Running {
			_, _ = c.Discard(ctx, d.ID)
		}
	}
}
