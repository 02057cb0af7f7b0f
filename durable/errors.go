package durable

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/dirlock"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Errors wrap one of these, or [cacher.ErrFull] or [cacher.ErrClosed], and go on to name the cause.
var (
	// ErrDiskFull refuses a write for which the disk has no room. Nothing has changed.
	ErrDiskFull = errors.New("durable: the disk is full")
	// ErrLocked is from Open, for a directory and name that another Cache has open.
	ErrLocked = errors.New("durable: the directory is locked")
	// ErrDamaged is from Open, for files that have been damaged. See [Options.Salvage].
	ErrDamaged = errors.New("durable: the directory is damaged")
	// ErrUnavailable means that Redis cannot be used, or that the disk fails. A write that gets it
	// may have taken effect.
	ErrUnavailable = errors.New("durable: the store is unavailable")
	// ErrUnreadable is for a stored value that does not fit the cache's type.
	ErrUnreadable = errors.New("durable: the stored value does not fit the type")
)

// public turns a store's error into one of the package's.
func public(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, store.ErrFull), errors.Is(err, store.ErrTooLarge):
		return causedBy(cacher.ErrFull, err, store.ErrFull)
	case errors.Is(err, store.ErrBacklog):
		return fmt.Errorf("%w: the timeouts that wait for their callback are at twice the limit", cacher.ErrFull)
	case errors.Is(err, store.ErrDiskFull), journal.IsFull(err):
		return causedBy(ErrDiskFull, err, store.ErrDiskFull)
	case errors.Is(err, store.ErrUnavailable):
		return causedBy(ErrUnavailable, err, store.ErrUnavailable)
	case errors.Is(err, dirlock.ErrHeld):
		return fmt.Errorf("%w: %w", ErrLocked, err)
	case errors.Is(err, journal.ErrDamaged):
		return fmt.Errorf("%w: %w. No file has been changed; to start from what can be read, set Options.Salvage once", ErrDamaged, err)
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	default:
		return fmt.Errorf("durable: %w", err)
	}
}

// causedBy leaves out the words of the store's own name for the kind.
func causedBy(kind, err, stores error) error {
	if cause := strings.TrimPrefix(err.Error(), stores.Error()); cause == "" {
		return kind
	} else if cause != err.Error() {
		return fmt.Errorf("%w%s", kind, cause)
	}
	return fmt.Errorf("%w: %w", kind, err)
}
