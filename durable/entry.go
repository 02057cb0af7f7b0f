package durable

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Entry is an item as Lookup, List and Edit see it: until its timeout is over, and not only until its deadline.
type Entry[V any] struct {
	Key      string
	Value    V
	Deadline time.Time // zero if there is none
	Overdue  bool      // the deadline has come, and the callback has yet to succeed
}

// entryOf returns the entry also if its value cannot be read.
func (c *Cache[V]) entryOf(item store.Item, overdue bool) (Entry[V], error) {
	value, err := c.decode(item.Data, item.ContentType)
	return Entry[V]{item.Key, value, item.Deadline, overdue}, err
}

// Lookup returns the key's entry. If its value does not fit V, it reports true with [ErrUnreadable].
func (c *Cache[V]) Lookup(ctx context.Context, key string) (Entry[V], bool, error) {
	r, err := c.do(ctx, store.Op{Kind: store.Look, Key: key})
	if !r.Found {
		return Entry[V]{}, false, err
	}
	e, err := c.entryOf(r.Item, r.Overdue)
	return e, true, err
}

// List yields the entries whose key has the prefix, in no order. It looks at every key, whatever the prefix.
//
// It reads a page at a time and holds no lock, so the loop's body may call the cache. A key that is there throughout comes
// once, as it was when its page was read. A value that does not fit V comes with its key and [ErrUnreadable], and
// the loop may go on. Any other error is the last thing that it yields.
func (c *Cache[V]) List(ctx context.Context, prefix string) iter.Seq2[Entry[V], error] {
	return func(yield func(Entry[V], error) bool) {
		var recent recentKeys
		for q, more := (store.ObjectQuery{Prefix: prefix, Limit: 5000, Whole: true}), true; more; more = q.Cursor != "" {
			page, err := asked(ctx, c, func() (store.ObjectPage, error) { return c.store.Objects(ctx, q) })
			if err != nil {
				yield(Entry[V]{}, err)
				return
			}
			for _, o := range page.Objects {
				if recent.add(o.Key) && !yield(c.entryOf(o.Item, o.Overdue)) {
					return
				}
			}
			q.Cursor = page.Next
		}
	}
}

// recentKeys remembers the last 50,000 keys or more. A scan of Redis repeats some recent ones when its table shrinks.
type recentKeys struct{ newer, older map[uint64]struct{} }

var keySeed = maphash.MakeSeed()

// add reports whether the key is new.
func (r *recentKeys) add(key string) bool {
	if r.newer == nil || len(r.newer) == 50_000 {
		r.newer, r.older = map[uint64]struct{}{}, r.newer
	}
	hash := maphash.String(keySeed, key)
	_, inNewer := r.newer[hash]
	_, inOlder := r.older[hash]
	r.newer[hash] = struct{}{}
	return !inNewer && !inOlder
}

// Edit changes an item's value and deadline in one step that is atomic across processes, and leaves its own TTL as it is. It
// gives fn the key's entry, or else one with the deadline that [cacher.DefaultTTL] gives. It carries out the action
// that fn returns, and returns the entry that the key then has. [cacher.StoreKeepDeadline] stores only the value.
//
// To store over an overdue item, or delete it, is a write like any other: its timeout still runs, and its verdict is dropped. What
// is stored times out too, so give it a new deadline. fn may run more than once, as in [Cache.Update].
func (c *Cache[V]) Edit(ctx context.Context, key string, fn func(e *Entry[V], found bool) cacher.Action) (Entry[V], error) {
	return untilUnchanged(ctx, &c.turns, key, func() (none Entry[V], _ error) {
		seen, err := c.do(ctx, store.Op{Kind: store.Look, Key: key})
		e, op := Entry[V]{Key: key}, store.Op{Key: key, OwnTTL: c.options.TTL, If: store.Condition{Unchanged: seen.Sighting()}}
		if seen.Found {
			op.OwnTTL = seen.TTL
			e, err = c.entryOf(seen.Item, seen.Overdue)
		} else if c.options.TTL != cacher.Forever {
			e.Deadline = seen.Now.Add(c.options.TTL)
		}
		if err != nil {
			return none, err
		}
		before := e.Deadline
		switch action := fn(&e, seen.Found); action {
		case cacher.Skip:
			if !seen.Found {
				return none, nil
			}
			return c.entryOf(seen.Item, seen.Overdue) // fn may have changed the value in place
		case cacher.Delete:
			op.Kind = store.Delete
			_, err = c.do(ctx, op)
			return none, err
		case cacher.StoreKeepDeadline:
			e.Deadline = before
		case cacher.Store:
		default:
			return none, unknown(action)
		}
		if op.TTL = cacher.Forever; e.Deadline.Equal(before) {
			op.Until = before // one that comes from a TTL stays so
		} else if !e.Deadline.IsZero() {
			op.Until = storable(e.Deadline)
		}
		return Entry[V]{key, e.Value, op.Until, !op.Until.IsZero() && !op.Until.After(seen.Now)}, c.put(ctx, op, e.Value)
	})
}

func unknown(action cacher.Action) error {
	return fmt.Errorf("durable: the function returned the unknown Action %d", action)
}

// untilUnchanged repeats an attempt to change a key for as long as another write comes between its read and its own.
// It returns the zero T with any error.
func untilUnchanged[T any](ctx context.Context, t *turns, key string, attempt func() (T, error)) (none T, _ error) {
	for took := time.Duration(0); ; {
		var result T
		err := t.take(ctx, key, took, func() (err error) {
			began := time.Now()
			result, err = attempt()
			took = time.Since(began)
			return err
		})
		if err == nil {
			return result, nil
		} else if !errors.Is(err, store.ErrCondition) {
			return none, err
		}
	}
}
