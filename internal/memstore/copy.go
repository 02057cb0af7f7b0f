package memstore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"github.com/cacherkit/cacherkit/internal/dirlock"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore/codec"
)

// CopyTo writes the store as it is at one moment to another data directory, which must have no journal of this name.
// It works while the store's own disk fails. If it fails itself, it leaves no journal.
func (s *Store) CopyTo(ctx context.Context, dataDir string) (err error) {
	path := JournalDir(dataDir, s.config.Name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	} else if err := os.Mkdir(path, 0o700); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s has a cache named %q already, so choose a new directory", dataDir, s.config.Name)
	} else if err != nil {
		return err
	}
	lock, err := dirlock.Acquire(path, 0, s.config.Logger)
	if err != nil {
		_ = os.RemoveAll(path)
		return err
	}
	defer func() {
		if err = errors.Join(err, lock.Close()); err != nil {
			_ = os.RemoveAll(path) // what stays is refused as damaged
		}
	}()
	dir, err := journal.OpenDir(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return journal.Write(ctx, dir, func() (iter.Seq[[]byte], error) {
		var closed bool
		snapshot := s.snapshot(func() bool { closed = s.closed; return true })
		if closed { // and so has no items
			return nil, errClosed
		}
		return codec.Checkpoint(snapshot), nil
	})
}
