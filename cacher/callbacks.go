package cacher

import (
	"fmt"
	"log/slog"
	"runtime/debug"
)

// departure is a value that has left, and whose callbacks have yet to run.
type departure[K comparable, V any] struct {
	item     *item[K, V]
	deadline instant
	reason   Reason
	unasked  bool // overdue, and the loop had not reached it
}

// departureOf must see the item while it is still on held's timeline.
func departureOf[K comparable, V any](held *contents[K, V], it *item[K, V], reason Reason) departure[K, V] {
	return departure[K, V]{it, it.deadline(), reason, reason == Expired && !held.timeline.asking.holds(it)}
}

// heard reports whether any callback wants to know of d.
func (c *Cache[K, V]) heard(d departure[K, V]) bool {
	return c.opts.OnRemove != nil ||
		d.unasked && (c.opts.OnTimeout != nil || d.item.hooks().onTimeout != nil) ||
		d.reason == KickedOut && (c.opts.OnKickout != nil || d.item.hooks().onKickout != nil)
}

// depart counts an item that is about to leave, and notes its callbacks for
// unlock to run.
func (c *Cache[K, V]) depart(it *item[K, V], reason Reason) {
	d := departureOf(c.held, it, reason)
	if d.unasked {
		c.counts.timeouts++
	} else if reason == KickedOut {
		c.counts.kickouts++
	}
	if c.heard(d) {
		c.left = append(c.left, d)
	}
}

func (c *Cache[K, V]) announce(d departure[K, V]) {
	e := Entry[K, V]{d.item.key, d.item.value, c.timeOf(d.deadline)}
	hooks := d.item.hooks()
	if d.unasked {
		c.ask(hooks.onTimeout, Timeout[K, V]{e.Key, e.Value, e.Deadline, true})
	}
	if d.reason == KickedOut {
		for _, fn := range [...]func(Entry[K, V]){hooks.onKickout, c.opts.OnKickout} {
			if fn != nil {
				c.guard(e.Key, func() { fn(e) })
			}
		}
	}
	if c.opts.OnRemove != nil {
		c.guard(e.Key, func() { c.opts.OnRemove(e, d.reason) })
	}
}

// guard runs a user's callback, and hands its panic to the panic handler.
func (c *Cache[K, V]) guard(key K, callback func()) {
	err := catch(callback)
	if err != nil && c.opts.OnPanic != nil {
		err = catch(func() { c.opts.OnPanic(key, err) })
	}
	if err != nil {
		slog.Error("cacher: callback panicked", "error", err) // no key: it may be a secret
	}
}

func catch(fn func()) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case error:
			err = fmt.Errorf("panic: %w\n%s", p, debug.Stack())
		default:
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	fn()
	return nil
}
