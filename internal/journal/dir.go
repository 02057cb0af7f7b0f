package journal

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// Dir is a directory that the journal has to itself.
type Dir interface {
	List() ([]string, error)
	Has(name string) bool             // true unless it is known to be missing
	Open(name string) (File, error)   // for reading and writing
	Create(name string) (File, error) // in place of any file of that name
	Rename(from, to string) error
	Remove(name string) error
	// Sync makes the names in the directory durable, and SyncParents the directory's own.
	Sync() error
	SyncParents() error
	// Path is for messages.
	Path(name string) string
}

// File is an open file. Sync may run beside a write.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	Sync() error
}

// OSDir is a directory in the file system. It stays the one that was opened, whatever its path leads to later.
type OSDir struct{ root *os.Root }

// OpenDir opens a directory that exists. It must be closed.
func OpenDir(path string) (OSDir, error) {
	root, err := os.OpenRoot(path)
	return OSDir{root}, err
}

// Close is for after the journal's.
func (d OSDir) Close() error { return d.root.Close() }

// Path implements Dir, as do the methods after it.
func (d OSDir) Path(name string) string { return filepath.Join(d.root.Name(), name) }

// List returns the names in order.
func (d OSDir) List() (names []string, err error) {
	entries, err := fs.ReadDir(d.root.FS(), ".")
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names, err
}

// Has reports whether there is a file of that name. It does not use Stat, after which
// Linux gives the file's next write a finer time, and that slows the next sync.
func (d OSDir) Has(name string) bool {
	_, err := d.root.Readlink(name)
	return !errors.Is(err, fs.ErrNotExist)
}

// Open opens a file that exists.
func (d OSDir) Open(name string) (File, error) { return d.open(name, 0) }

// Create makes a new file.
func (d OSDir) Create(name string) (File, error) { return d.open(name, os.O_CREATE|os.O_TRUNC) }

func (d OSDir) open(name string, flags int) (File, error) {
	file, err := d.root.OpenFile(name, os.O_RDWR|flags, 0o600)
	if failure := new(fs.PathError); errors.As(err, &failure) {
		failure.Path = d.Path(name)
	}
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

// Rename is atomic.
func (d OSDir) Rename(from, to string) error { return d.root.Rename(from, to) }

// Remove removes a name.
func (d OSDir) Remove(name string) error { return d.root.Remove(name) }

// Sync makes the names durable.
func (d OSDir) Sync() error { return syncDir(d.root.Open, ".") }

// SyncDir makes the names in a directory durable.
func SyncDir(path string) error { return syncDir(os.Open, path) }

// syncDir takes it for no error that Windows, CIFS and many FUSE mounts cannot sync a directory.
func syncDir(open func(string) (*os.File, error), path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	dir, err := open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err = dir.Sync(); errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// SyncParents stops at a directory that this process cannot have written.
func (d OSDir) SyncParents() error {
	path, err := filepath.Abs(d.root.Name())
	for err == nil && path != filepath.Dir(path) {
		path = filepath.Dir(path)
		err = SyncDir(path)
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) {
		return nil
	}
	return err
}

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) { return f.Seek(0, io.SeekEnd) }
