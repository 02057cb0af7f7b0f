package dirlock

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
)

// try opens a file that nobody else may open, and that goes when it is closed.
func try(dir string, _ bool) (io.Closer, error) {
	const deleteOnClose, sharingViolation = 0x04000000, syscall.Errno(32)
	path := filepath.Join(dir, fileName)
	name, err := syscall.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	handle, err := syscall.CreateFile(name, syscall.GENERIC_WRITE, 0, nil, syscall.OPEN_ALWAYS, deleteOnClose, 0)
	if errors.Is(err, sharingViolation) {
		return nil, ErrHeld
	} else if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(handle), path), nil
}
