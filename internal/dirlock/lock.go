// Package dirlock gives a directory to one holder at a time. The system ends a lock with
// its process, so a crash leaves none behind.
package dirlock

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"
)

// ErrHeld is wrapped by the error for a directory that someone else has.
var ErrHeld = errors.New("another server is using it")

const fileName = ".lock"

// Held reports whether someone has the lock now.
func Held(dir string) bool {
	lock, err := try(dir, onNetwork(dir))
	if lock != nil {
		_ = lock.Close()
	}
	return errors.Is(err, ErrHeld)
}

// Acquire waits for the lock, in real time since its holder is another process. Where the file
// system has no locks, it warns and goes on.
func Acquire(dir string, timeout time.Duration, log *slog.Logger) (io.Closer, error) {
	const pause = 20 * time.Millisecond
	for deadline, first := time.Now().Add(timeout), true; ; first = false {
		lock, err := try(dir, onNetwork(dir))
		switch {
		case errors.Is(err, errors.ErrUnsupported):
			log.Warn("the directory cannot be locked: see that only one server uses it", "dir", dir, "error", err)
			return cmp.Or[io.Closer](lock, io.NopCloser(nil)), nil
		case !errors.Is(err, ErrHeld):
			return lock, err
		case time.Now().After(deadline):
			return nil, fmt.Errorf("%w, and has not let go of its lock in %v: stop that one, or give each its own directory", err, timeout)
		case first:
			log.Warn("waiting for another server to let go of the directory", "dir", dir, "timeout", timeout)
		}
		time.Sleep(pause)
	}
}
