// Package durable is a TTL cache whose timeouts survive a crash. It keeps its items in a
// directory, or in a Redis that replicas share, and calls [Options.OnTimeout] at least once for
// each item that times out.
//
// A name here means what it means in the package cacher, and the two share [cacher.DefaultTTL],
// [cacher.Forever], [cacher.ErrFull], [cacher.ErrClosed] and [cacher.Action]. docs/library/durable.md has
// the rules, and the differences.
package durable
