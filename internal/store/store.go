// Package store is the one interface behind the three HTTP dialects and the package durable.
// Expiry, capacity and atomicity are written once per implementation of it.
package store

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/policies"
)

// Store holds one namespace.
type Store interface {
	// Do runs the operations in order, as one atomic step, and returns a result
	// for each. An operation that fails does not undo or stop the others. If ctx
	// ends first, they may yet take effect.
	Do(ctx context.Context, ops ...Op) ([]Result, error)
	// Random returns the key of a live item, or "" if there is none.
	Random(ctx context.Context) (string, error)
	// Items returns the live items, oldest value first. The sequence may be
	// used more than once. Without values, only the keys need be filled in. No item need have an ETag.
	Items(ctx context.Context, values bool) (iter.Seq[Item], error)
	// Objects returns a page of the live items, in no order unless it is asked for, and the cursor of the next page or "".
	// Its work is bounded, so any page may be short or empty. An item that stays is listed at least once.
	Objects(ctx context.Context, q ObjectQuery) (ObjectPage, error)
	// Flush removes every item. Those that are overdue still time out.
	Flush(ctx context.Context) error
	Info(ctx context.Context) (Info, error)

	// Subscribe reads the events after lastID, or from now on if that is "".
	Subscribe(ctx context.Context, lastID string) (*events.Reader, error)
	Outbox

	Close()
}

// Config is what every store is told.
type Config struct {
	Name     string
	Slots    int // 0: unlimited
	MaxBytes int64
	Strategy policies.Strategy
	Interval time.Duration // between looks for items that are due
	Hooks    Hooks         // called for every item, after its own
	// Program is set in a Go program, whose Claim takes deliveries to the Callback and no
	// others. Otherwise it takes all but those. A program's limits refuse writes, but no verdict
	// and nothing that it loads: items that wait for room could otherwise wait for each other.
	Program bool

	Events events.Limits
	// MaxPending and MaxPendingBytes bound each webhook's deliveries. At the
	// bound, writes that could add to them fail with ErrBacklog. The failed ones
	// have the same bounds again. If those are over them, as after a start with lower ones, they do not grow.
	// The Callback's count includes the overdue items, and its bytes leave out what is reserved for held ones.
	MaxPending      int
	MaxPendingBytes int64

	// Dropped is told of a failed delivery that goes for those bounds, and NoRoom of one
	// whose verdict found no room. Neither may call the store.
	Dropped, NoRoom func(hook, id string)
	// Due is called when Claim may have something new. It must not block, or call the store.
	Due func()
}

// Unlimited is a MaxBytes or MaxPendingBytes that no store reaches, and that Lua can count to.
const Unlimited = 1 << 50

// Info is a store's figures. An overdue item that waits for a program's claim counts as a timeout and a pending delivery.
type Info struct {
	Items, Expiring             int
	Bytes                       int64 // those that are reserved included
	Pending, Failed             int   // deliveries
	Failing                     int   // deliveries to the Callback that have failed an attempt
	Timeouts, Kickouts, Dropped uint64
	Lag                         time.Duration // how long the first delivery to the Callback that a claim could take has been due
	Stalled                     bool          // it answers, but cannot time items out
}

// The errors of one operation.
var (
	ErrFull       = errors.New("the cache is full")
	ErrTooLarge   = errors.New("the item is larger than the namespace's byte limit")
	ErrCondition  = errors.New("the precondition does not hold")
	ErrNotInteger = errors.New("the stored value is not a 64-bit integer")
	ErrOverflow   = errors.New("the result overflows 64 bits")
	ErrBatchSize  = errors.New("the batch has read too many bytes; ask for fewer keys")
	ErrDiskFull   = errors.New("the disk that holds the journal is full")
	ErrBacklog    = errors.New("too many webhook deliveries are pending")
)

// ErrUnavailable is wrapped by the error of a store that cannot be reached, or
// is closed.
var ErrUnavailable = errors.New("the store is unavailable")
