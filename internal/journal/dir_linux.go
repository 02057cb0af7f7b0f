package journal

import (
	"errors"
	"os"
	"syscall"
)

// Sync leaves out the file's times, so that a write into space that the file already has
// need not wait for the file system's own journal.
func (f osFile) Sync() error { return f.call("sync", syscall.Fdatasync) }

func (f osFile) allocate(from, to int64) error {
	return f.call("allocate", func(fd int) error { return syscall.Fallocate(fd, 0, from, to-from) })
}

func (f osFile) call(op string, fn func(fd int) error) error {
	for {
		err := fn(int(f.Fd()))
		if err == nil {
			return nil
		} else if !errors.Is(err, syscall.EINTR) {
			return &os.PathError{Op: op, Path: f.Name(), Err: err}
		}
	}
}
