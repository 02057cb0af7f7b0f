package cacher

import (
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
)

// departure is a value that has left, and whose callbacks have yet to run.
type departure[K comparable, V any] struct {
	item     *item[K, V]
	reason   Reason
	unasked  bool   // overdue, and the loop had not reached it
	panicked *error // if set, nothing has left: the load of the item's key has panicked
}

// departureOf must see the item while it is still on its timeline.
func departureOf[K comparable, V any](it *item[K, V], reason Reason) departure[K, V] {
	return departure[K, V]{it, reason, reason == Expired && !it.Claimed(), nil}
}

// asksFor reports whether the item has a timeout callback.
func (c *Cache[K, V]) asksFor(it *item[K, V]) bool {
	return c.opts.OnTimeout != nil || c.hooksOf(it).onTimeout != nil
}

// heard reports whether any callback wants to know of d.
func (c *Cache[K, V]) heard(d departure[K, V]) bool {
	return c.opts.OnRemove != nil ||
		d.unasked && c.asksFor(d.item) ||
		d.reason == KickedOut && (c.opts.OnKickout != nil || c.hooksOf(d.item).onKickout != nil)
}

// announce runs the callbacks for d. No lock may be held. The later ones are deferred, so that they
// run even if an earlier one ends the goroutine.
func (c *Cache[K, V]) announce(d departure[K, V]) {
	e, hooks := c.entryOf(d.item), c.hooksOf(d.item)
	if d.panicked != nil {
		c.report(e.Key, *d.panicked)
		return
	}
	if c.opts.OnRemove != nil {
		defer c.guard(e.Key, func() { c.opts.OnRemove(e, d.reason) })
	}
	if d.unasked {
		c.ask(hooks.onTimeout, Timeout[K, V]{e.Key, e.Value, e.Deadline, true})
	}
	if d.reason == KickedOut && c.opts.OnKickout != nil {
		defer c.guard(e.Key, func() { c.opts.OnKickout(e) })
	}
	if d.reason == KickedOut && hooks.onKickout != nil {
		c.guard(e.Key, func() { hooks.onKickout(e) })
	}
}

// guard runs a user's callback, and hands its panic to the panic handler.
func (c *Cache[K, V]) guard(key K, callback func()) {
	if err := catch(callback); err != nil {
		c.report(key, err)
	}
}

func (c *Cache[K, V]) report(key K, err error) {
	if c.opts.OnPanic != nil {
		err = catch(func() { c.opts.OnPanic(key, err) })
	}
	if err != nil {
		slog.Error("cacher: callback panicked", "error", err) // no key: it may be a secret
	}
}

// catchPC is where catch calls its function.
var catchPC = func() uintptr {
	var pc [1]uintptr
	_ = catch(func() { runtime.Callers(2, pc[:]) })
	return pc[0]
}()

// insideCatch reports whether the goroutine's stack has that many calls of catch.
func insideCatch(calls int) bool {
	var pcs [64]uintptr
	for skip, n := 0, len(pcs); n == len(pcs) && calls > 0; skip += n {
		n = runtime.Callers(skip, pcs[:])
		for _, pc := range pcs[:n] {
			if pc == catchPC {
				calls--
			}
		}
	}
	return calls <= 0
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
