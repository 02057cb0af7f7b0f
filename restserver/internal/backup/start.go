package backup

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

// start starts the store from its journal or the newest whole backup, with the pre-warm files over that.
func (m *Manager) start(journal memstore.Recovered) error {
	backups, err := m.scan(ownName.MatchString)
	if err != nil {
		return err
	}
	var newest File
	if len(backups) > 0 {
		newest = backups[len(backups)-1]
	}
	if journal.Snapshot != nil {
		if backups, err = m.successors(journal, backups); err != nil {
			return err
		}
	}
	from, file, err := m.newestWhole(backups)
	if err == nil && journal.Snapshot == nil {
		newest, err = file, m.checkDroppedJournal(file)
	}
	if err != nil {
		return err
	}
	var loaded []string
	if from != nil {
		newest, loaded = file, append(loaded, m.path(file.Name))
	}
	from = cmp.Or(from, journal.Snapshot, &state.Snapshot{Sources: map[string]string{}})
	prewarmed, amended := m.prewarm(from, newest)
	loaded = append(loaded, prewarmed...)
	err = m.Store.Start(from, amended || from != journal.Snapshot)
	switch {
	case errors.Is(err, store.ErrFull) && len(loaded) > 0:
		return tooLarge(loaded, err)
	case errors.Is(err, store.ErrFull):
		return fmt.Errorf("cannot load the journal: %w; raise the limit", err)
	case err != nil:
		return err
	case len(loaded) > 0:
		m.Logger.Info("restored", "files", loaded)
	}
	if journal.Snapshot != nil && from != journal.Snapshot {
		m.keep(file, "the newest backup has changes that the journal lacks, and was loaded in its place")
	}
	if len(m.prewarmed) > 0 || from == journal.Snapshot {
		m.saved = math.MaxUint64 // no backup has this state yet
	}
	if m.JournalDir != "" {
		m.writeLink("", "")
	}
	return nil
}

func tooLarge(files []string, err error) error {
	return fmt.Errorf("cannot load %v: %w; raise the limit or move the file away", files, err)
}

// newestWhole returns nil if there is no whole backup.
func (m *Manager) newestWhole(backups []File) (*state.Snapshot, File, error) {
	for _, f := range slices.Backward(backups) {
		snapshot, err := m.read(f.Name)
		switch {
		case err == nil:
			snapshot.Sources = map[string]string{f.Name: origin}
			return snapshot, f, nil
		case errors.Is(err, store.ErrFull):
			return nil, f, tooLarge([]string{m.path(f.Name)}, err)
		case !errors.Is(err, cacher.ErrBadSnapshot): // it may be whole, and going on would soon hide it behind newer backups
			return nil, f, fmt.Errorf("cannot read the backup %s: %w", m.path(f.Name), err)
		}
		m.Logger.Error("BACKUP IS DAMAGED: keeping the file, and trying the one before", "file", m.path(f.Name), "error", err)
		if err := os.WriteFile(m.path(f.Name+damagedSuffix), nil, 0o600); err != nil {
			return nil, f, fmt.Errorf("cannot mark a damaged backup: %w", err)
		}
	}
	return nil, File{}, nil
}
