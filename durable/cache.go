package durable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/dispatcher"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Cache holds values of type V under keys of any bytes. It is safe for concurrent use. Make one with [Open].
//
// A write that returns nil is stored. One whose context ends first may or may not be.
type Cache[V any] struct {
	options    Options[V]
	codec      snapshot.Codec[V]
	store      store.Store
	shutdown   func() error // closes the store, once
	dispatcher *dispatcher.Dispatcher
	closed     atomic.Bool
	clock      clock.Clock
	turns      turns

	onTimeout atomic.Pointer[func(context.Context, Timeout[V]) (Verdict, error)] // set once
	stopped   atomic.Bool

	failures, unrecorded limitedLog
	lacked               lackedFields
	warnOfZeroTTL        atomic.Bool
}

var (
	// callback is also written with each item, so that a cacherd that opens the directory leaves its timeout waiting.
	callback = store.Hooks{OnTimeout: store.Callback}
	absent   = store.Condition{NoneMatch: []string{store.Any}}
)

// Set stores the value, and replaces any value and TTL that the key had. The TTL may be
// [cacher.DefaultTTL] or [cacher.Forever]; a negative one makes the item overdue at once.
func (c *Cache[V]) Set(ctx context.Context, key string, value V, ttl time.Duration) error {
	return c.put(ctx, store.Op{Key: key, TTL: c.ttlOf(key, ttl)}, value)
}

// SetUntil is Set with a deadline in place of a TTL. One that has passed, as the zero Time has, makes
// the item overdue at once. The time left until it becomes the item's own TTL. It is a time of day, also if the clock is set.
func (c *Cache[V]) SetUntil(ctx context.Context, key string, value V, deadline time.Time) error {
	return c.put(ctx, store.Op{Key: key, TTL: cacher.Forever, Until: storable(deadline)}, value)
}

// storable returns a deadline within the years that stores keep, from 1970 until 2262. For a later one it returns none.
func storable(deadline time.Time) time.Time {
	if first := time.Unix(1, 0); deadline.Before(first) {
		return first
	} else if deadline.Year() >= 2262 {
		return time.Time{}
	}
	return deadline.Round(0) // a time of day, even if it comes from time.Now
}

// Add is Set only if the key has no live item. It reports whether it stored.
func (c *Cache[V]) Add(ctx context.Context, key string, value V, ttl time.Duration) (bool, error) {
	err := c.put(ctx, store.Op{Key: key, TTL: c.ttlOf(key, ttl), If: absent}, value)
	if errors.Is(err, store.ErrCondition) {
		return false, nil
	}
	return err == nil, err
}

// Get returns the key's live value. If that does not fit V, it reports true with [ErrUnreadable].
func (c *Cache[V]) Get(ctx context.Context, key string) (V, bool, error) {
	return c.found(c.do(ctx, store.Op{Kind: store.Get, Key: key}))
}

// Touch restarts the TTL of a live item, and reports whether there was one. [cacher.DefaultTTL] is
// the item's own TTL; any other becomes its own.
func (c *Cache[V]) Touch(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	r, err := c.do(ctx, store.Op{Kind: store.Touch, Key: key, TTL: ttl})
	return r.Found, err
}

// Cancel takes out the key's item, overdue or not, and returns its value. True means that its
// callback is not running and never will, in any process. An earlier attempt may have failed, or
// been cut off by a crash. The timeout of an earlier item, which a write has displaced, still runs.
//
// It reports false if there is no item, or if a process has claimed its timeout. That callback's
// verdict is then dropped. A value that does not fit V is cancelled too: that gives true with [ErrUnreadable].
func (c *Cache[V]) Cancel(ctx context.Context, key string) (V, bool, error) {
	r, err := c.do(ctx, store.Op{Kind: store.Cancel, Key: key})
	if r.Unreadable {
		c.discardUnreadable(ctx, key)
	}
	return c.found(r, err)
}

// Update is a read-modify-write that is atomic across processes. It gives fn the key's live value,
// if any, carries out the action that fn returns, and returns the value that the key then has.
//
// No lock is held during fn. If the key changes meanwhile, fn's result is discarded and fn runs again,
// so it must not write that key. The Updates and Edits of one process take turns at a key.
func (c *Cache[V]) Update(ctx context.Context, key string, ttl time.Duration, fn func(old V, found bool) (V, cacher.Action)) (V, error) {
	return untilUnchanged(ctx, &c.turns, key, func() (none V, _ error) {
		seen, err := c.do(ctx, store.Op{Kind: store.Get, Key: key})
		old, found, err := c.found(seen, err)
		if err != nil {
			return none, err
		}
		op := store.Op{Key: key, If: absent}
		if found {
			op.If = store.Condition{Match: []string{store.Any}, Version: seen.Item.Version}
		}
		switch value, action := fn(old, found); action {
		case cacher.Skip:
			value, _, err = c.found(seen, nil) // fn may have changed old in place
			return value, err
		case cacher.Store, cacher.StoreKeepDeadline:
			if op.KeepDeadline = found && action == cacher.StoreKeepDeadline; !op.KeepDeadline {
				op.TTL = c.ttlOf(key, ttl)
			}
			return value, c.put(ctx, op, value)
		case cacher.Delete:
			op.Kind = store.Delete
			_, err = c.do(ctx, op)
			return none, err
		default:
			return none, unknown(action)
		}
	})
}

// Stats is what a cache holds, in all its processes.
type Stats struct {
	Len      int    // live items
	Expiring int    // live items that have a deadline
	Bytes    int64  // what counts against MaxBytes
	Waiting  int    // timeouts whose callback has yet to succeed, running ones included
	Failing  int    // those of them whose callback has failed
	Timeouts uint64 // since Open, or in Redis since the cache was made

	Running int           // callbacks, in this process
	Lag     time.Duration // how long the earliest timeout that could start has waited for a worker
}

// Stats returns the current figures.
func (c *Cache[V]) Stats(ctx context.Context) (Stats, error) {
	info, err := asked(ctx, c, func() (store.Info, error) { return c.store.Info(ctx) })
	if err != nil {
		return Stats{}, err
	}
	return Stats{
		Len: info.Items, Expiring: info.Expiring, Bytes: info.Bytes, Waiting: info.Pending, Failing: info.Failing, Timeouts: info.Timeouts,
		Running: c.dispatcher.Running(), Lag: info.Lag,
	}, nil
}

// asked makes a call to the store that is no operation. It returns the zero T with any error.
func asked[V, T any](ctx context.Context, c *Cache[V], ask func() (T, error)) (none T, _ error) {
	if err := c.usable(ctx); err != nil {
		return none, err
	}
	answer, err := ask()
	if err != nil || c.closed.Load() { // a store that is closing has no items
		return none, c.failure(cmp.Or(err, cacher.ErrClosed))
	}
	return answer, nil
}

func (c *Cache[V]) put(ctx context.Context, op store.Op, value V) (err error) {
	op.Kind, op.Hooks = store.Put, callback
	if op.Value, err = c.encode(value); err == nil {
		_, err = c.do(ctx, op)
	}
	return err
}

// do returns the zero Result with any error.
func (c *Cache[V]) do(ctx context.Context, op store.Op) (store.Result, error) {
	if err := c.usable(ctx); err != nil {
		return store.Result{}, err
	}
	results, err := c.store.Do(ctx, op)
	if err == nil {
		err = results[0].Err
	}
	if err != nil || (op.Kind == store.Get || op.Kind == store.Look) && c.closed.Load() { // a store that is closing has no items
		return store.Result{}, c.failure(cmp.Or(err, cacher.ErrClosed))
	}
	return results[0], nil
}

func (c *Cache[V]) usable(ctx context.Context) error {
	if c.closed.Load() {
		return cacher.ErrClosed
	}
	return ctx.Err()
}

// failure is the error for a call to the store, which Close may have overtaken.
func (c *Cache[V]) failure(err error) error {
	if err != nil && c.closed.Load() {
		return cacher.ErrClosed
	}
	return public(err)
}

// found decodes the item that an operation has found, if any.
func (c *Cache[V]) found(r store.Result, err error) (value V, found bool, _ error) {
	if r.Found {
		value, err = c.decode(r.Item.Data, r.Item.ContentType)
	}
	return value, r.Found, err
}

func (c *Cache[V]) encode(value V) (store.Value, error) {
	data, binary, err := c.codec.Encode(value)
	if err != nil {
		return store.Value{}, fmt.Errorf("durable: the value cannot be stored: %w", err)
	} else if binary {
		return store.Value{Data: data, ContentType: store.Binary}, nil
	}
	return store.Value{Data: data, ContentType: store.JSON}, nil
}

func (c *Cache[V]) decode(data []byte, contentType string) (V, error) {
	value, err := c.codec.Decode(data, contentType == store.Binary || strings.HasPrefix(contentType, "text/plain"))
	if err != nil {
		err = fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	return value, err
}
