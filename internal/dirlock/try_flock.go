//go:build linux || darwin || freebsd || netbsd || openbsd || dragonfly

package dirlock

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
)

// try locks the directory itself, so there is no file that someone could delete. Other hosts do not
// see that lock, so on a network it locks a file as well.
func try(dir string, network bool) (io.Closer, error) {
	own, err := flock(os.Open(dir))
	if !network || err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return own, err
	}
	own = cmp.Or[io.Closer](own, io.NopCloser(nil))
	shared, err := flock(os.OpenFile(filepath.Join(dir, fileName), os.O_RDWR|os.O_CREATE, 0o600))
	if err != nil && !errors.Is(err, ErrHeld) { // as on a volume that is read-only, or has no lock service
		return own, fmt.Errorf("%w across hosts: %w", errors.ErrUnsupported, err)
	} else if err != nil {
		_ = own.Close()
		return nil, err
	}
	return both{shared, own}, nil
}

type both [2]io.Closer

func (b both) Close() error { return errors.Join(b[0].Close(), b[1].Close()) }

func flock(file *os.File, err error) (io.Closer, error) {
	if err != nil {
		return nil, err
	}
	if err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
		return file, nil
	}
	_ = file.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) || errors.Is(err, syscall.EINTR) {
		return nil, ErrHeld
	}
	return nil, fmt.Errorf("%w: %w", errors.ErrUnsupported, err)
}
