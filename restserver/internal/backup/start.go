package backup

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
)

// loadAtStart loads the journal or else the newest whole backup, and the pre-warm files over that.
func (m *Manager) loadAtStart() error {
	backups, err := m.scan(ownName.MatchString)
	if err != nil {
		return err
	}
	var draft *memstore.Draft
	var newest File
	var loaded []string
	journaled := m.Recovery != nil && m.Recovery.Draft != nil
	if journaled {
		draft = m.Recovery.Draft
		newest = m.compareNewest(backups, draft)
	} else if draft, newest, err = m.newestWhole(backups); err != nil {
		return err
	} else if newest.Name != "" {
		loaded = append(loaded, m.path(newest.Name))
		draft.NoteTakenIn(newest.Name, origin)
	}
	loaded = append(loaded, m.prewarm(draft, newest)...)

	if m.Recovery != nil {
		err = m.Recovery.Start(draft)
	} else {
		err = draft.Commit()
	}
	if errors.Is(err, store.ErrFull) && len(loaded) > 0 {
		return fmt.Errorf("cannot load %v: %w; raise the limit or move the file away", loaded, err)
	} else if err != nil {
		return err
	}
	if len(loaded) > 0 {
		m.Logger.Info("restored", "files", loaded)
	}
	if len(m.prewarmed) == 0 && !journaled {
		m.saved = 1 // the change that Commit was; any timeouts that it found count on top
	}
	return nil
}

// origin stands in the journal for the hash of the backup that it started from.
const origin = "backup"

// compareNewest returns the newest backup, if any. It keeps that from being pruned if it may have
// what the journal lacks: after a salvage, or a time without the data directory.
func (m *Manager) compareNewest(backups []File, journal *memstore.Draft) (newest File) {
	if len(backups) == 0 {
		return newest
	}
	newest = backups[len(backups)-1]
	covered := journal.TookIn(newest.Name, origin)
	_ = m.reading(newest.Name, func(r io.Reader) error { covered = covered || journal.Covers(r); return nil })
	if !covered || m.Recovery.Salvaged() {
		m.Logger.Warn("the newest backup may have changes that the journal lacks, and is kept but not loaded; to load it, use restore", "file", m.path(newest.Name))
		if err := os.WriteFile(m.path(newest.Name+keepSuffix), nil, 0o600); err != nil {
			m.Logger.Warn("cannot mark the backup to be kept", "error", err)
		}
	}
	return newest
}

// prewarm adds each *.rc.bak file that neither the journal nor a backup has taken in yet, and
// returns their paths. Loading one again would bring back deleted keys.
func (m *Manager) prewarm(draft *memstore.Draft, newest File) (loaded []string) {
	files, _ := m.scan(isPrewarm)
	slices.SortFunc(files, byAge)
	m.prewarmed = map[string]string{}
	for _, f := range files {
		sum := sha256.New()
		err := m.reading(f.Name, func(r io.Reader) error { _, err := io.Copy(sum, r); return err })
		hash := fmt.Sprintf("%x", sum.Sum(nil))
		mark, _ := os.ReadFile(m.path(f.Name + loadedSuffix))
		first, same := strings.CutPrefix(string(mark), hash+" ")
		inBackup := same && newest.Name >= strings.TrimSpace(first) && newest.Name != ""
		if !inBackup && !draft.TookIn(f.Name, hash) {
			if err == nil {
				err = m.fill(draft, f.Name, false)
			}
			if err != nil {
				m.Logger.Error("PRE-WARM FILE IS DAMAGED, and was not loaded", "file", m.path(f.Name), "error", err)
				continue
			}
			loaded = append(loaded, m.path(f.Name))
		}
		draft.NoteTakenIn(f.Name, hash)
		if !inBackup {
			m.prewarmed[f.Name] = hash
		}
	}
	return loaded
}

// newestWhole returns an empty draft if there is no whole backup.
func (m *Manager) newestWhole(backups []File) (*memstore.Draft, File, error) {
	for _, f := range slices.Backward(backups) {
		draft, err := m.Store.NewDraft()
		if err != nil {
			return nil, f, err
		}
		if err = m.fill(draft, f.Name, true); err == nil {
			return draft, f, nil
		}
		draft.Discard()
		if !errors.Is(err, cacher.ErrBadSnapshot) {
			// It may be whole. Going on would soon hide it behind newer backups.
			return nil, f, fmt.Errorf("cannot read the backup %s: %w", m.path(f.Name), err)
		}
		m.Logger.Error("BACKUP IS DAMAGED: keeping the file, and trying the one before", "file", m.path(f.Name), "error", err)
		if err := os.WriteFile(m.path(f.Name+damagedSuffix), nil, 0o600); err != nil {
			return nil, f, fmt.Errorf("cannot mark a damaged backup: %w", err)
		}
	}
	draft, err := m.Store.NewDraft()
	return draft, File{}, err
}
