package namespaces

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/dirlock"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/restserver/internal/backup"
	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
)

// Journal configures the journal of a namespace in memory.
type Journal struct {
	DataDir     string // that of all namespaces, or "" for no journal
	SyncEvery   time.Duration
	Salvage     bool
	LockTimeout time.Duration
}

func (ns *Namespace) openMemory(c Config) (err error) {
	if ns.Memory, err = memstore.New(c.Store, c.Clock); err != nil {
		return err
	}
	ns.Store = ns.Memory
	b := c.Backups
	if c.Journal.DataDir != "" {
		if b.Recovery, err = ns.readJournal(c.Journal); err != nil {
			return err
		}
		defer b.Recovery.Abandon()
	}
	if b.Dir == "" {
		return ns.startWithoutBackups(b.Recovery)
	}
	if ns.Name != defaults.Namespace {
		b.Dir = filepath.Join(b.Dir, "ns", ns.Name)
	}
	b.Store, b.Clock, b.Logger = ns.Memory, cmp.Or(c.Clock, clock.New()), ns.Log
	ns.Backups, err = backup.Open(b)
	return err
}

// readJournal locks the journal's directory. That is none of the backups', so one directory can serve for both.
func (ns *Namespace) readJournal(c Journal) (*memstore.Recovery, error) {
	dir := filepath.Join(c.DataDir, "journal", ns.Name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("data directory: %w", err)
	}
	lock, err := dirlock.Acquire(dir, c.LockTimeout, ns.Log)
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", dir, err)
	}
	ns.dataLock = lock
	recovery, err := ns.Memory.Recover(journal.Config{Dir: journal.OSDir(dir), SyncEvery: c.SyncEvery, Salvage: c.Salvage, Logger: ns.Log})
	if errors.Is(err, journal.ErrDamaged) {
		return nil, fmt.Errorf("%w. No file has been changed; to start from what can be read, pass --salvage once", err)
	}
	return recovery, err
}

func (ns *Namespace) startWithoutBackups(recovery *memstore.Recovery) (err error) {
	if recovery == nil {
		return nil
	}
	draft := recovery.Draft
	if draft == nil {
		if draft, err = ns.Memory.NewDraft(); err != nil {
			return err
		}
	}
	return recovery.Start(draft)
}

func (ns *Namespace) closeMemory() (err error) {
	ns.Memory.Freeze()
	if ns.Backups != nil {
		_, err = ns.Backups.Save()
		ns.Backups.Close() // or a timed backup could find the store closed, and so empty
	} else if info, _ := ns.Memory.Info(context.Background()); ns.dataLock == nil && info.Pending+info.Failed > 0 {
		ns.Log.Warn("pending and failed webhook deliveries are lost, as there is no backup directory or data directory", "count", info.Pending+info.Failed)
	}
	if syncErr := ns.Memory.Shutdown(); syncErr != nil {
		err = errors.Join(err, fmt.Errorf("namespace %q: cannot write the journal: %w", ns.Name, syncErr))
	}
	return err
}
