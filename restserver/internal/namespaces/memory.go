package namespaces

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/backup"
	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
)

func (ns *Namespace) openMemory(c Config) error {
	c.Store.Hooks.OnTimeout = cmp.Or(c.Store.Hooks.OnTimeout, ns.droppedWebhook(c))
	memory, recovered, err := memstore.Open(memstore.Config{Config: c.Store, Options: c.Memory, Clock: c.Clock, Logger: ns.Log})
	if errors.Is(err, journal.ErrDamaged) {
		return fmt.Errorf("%w. No file has been changed; to start from what can be read, pass --salvage once", err)
	} else if err != nil {
		return err
	}
	ns.Memory, ns.Store, ns.journaled = memory, memory, c.Memory.DataDir != ""
	if b := c.Backups; b.Dir != "" {
		b.Dir, b.Store, b.Clock, b.Logger = absolute(backupDir(b.Dir, ns.Name)), memory, cmp.Or(c.Clock, clock.New()), ns.Log
		if b.JournalBeside = absolute(memstore.JournalDir(c.Backups.Dir, ns.Name)); ns.journaled {
			b.JournalDir = absolute(memstore.JournalDir(c.Memory.DataDir, ns.Name))
		}
		ns.Backups, err = backup.Open(b, recovered)
	} else if err = memory.Start(recovered.Snapshot, false); errors.Is(err, store.ErrFull) {
		err = fmt.Errorf("cannot load the journal: %w; raise the limit", err)
	}
	if err == nil {
		ns.markWebhook(c)
	}
	return err
}

// absolute keeps a path right if the program changes its working directory.
func absolute(path string) string {
	abs, _ := filepath.Abs(path)
	return cmp.Or(abs, path)
}

func backupDir(dir, name string) string {
	if name == defaults.Namespace {
		return dir
	}
	return filepath.Join(dir, "ns", name)
}

func (ns *Namespace) closeMemory() (err error) {
	ns.Memory.Freeze()
	if ns.Backups != nil {
		err = ns.Backups.SaveLast()
	} else if info, _ := ns.Memory.Info(context.Background()); !ns.journaled && info.Pending+info.Failed > 0 {
		ns.Log.Warn("pending and failed webhook deliveries are lost, as there is no backup directory or data directory", "count", info.Pending+info.Failed)
	}
	if syncErr := ns.Memory.Shutdown(); syncErr != nil {
		err = errors.Join(err, fmt.Errorf("namespace %q: cannot write the journal: %w", ns.Name, syncErr))
	}
	return err
}
