// Package cacher is a generic TTL cache for when something must happen as an
// item expires: leases, heartbeats, sessions, pending orders, idle connections.
//
// Make a [Cache] with [New], and [Cache.Shutdown] or [Cache.Close] it when done. All
// its methods are safe for concurrent use.
//
// # Time
//
// An item is readable until its deadline, to the nanosecond. From then on it is
// overdue, and absent for every method. It times out on the next tick of the
// eviction loop, which calls the item's [OnTimeout] hook and then the global
// one in [Options]. Their [Verdict] lets the item go, keeps it or renews it.
//
// No timeout is lost while the cache is open: a write that displaces an overdue item before
// the loop reaches it runs the timeout callbacks itself, with [Timeout.Final] set.
// [Cache.Close] drops the items that are left, without callbacks.
//
// # Callbacks
//
// No lock is held during a callback, and it may call any method but Close and
// Shutdown. Timeouts run on the loop's workers. Whatever a write displaces is called
// back on the writer's goroutine before that write returns, unless callbacks that write
// are nested several deep: then an outer write runs them. Reads run no callbacks.
//
// So a mutex that is held around a write, and taken in a callback, deadlocks as soon
// as the key is overdue. [Options.AsyncCallbacks] makes that safe.
//
// # Testing
//
// Give the cache a clock from package clocktest, whose Advance returns once the
// callbacks have run. With testing/synctest, make the cache inside the bubble.
package cacher
