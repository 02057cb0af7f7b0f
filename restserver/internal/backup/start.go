package backup

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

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

// prewarm adds each *.rc.bak file that neither the journal nor a backup has taken in yet, and
// returns their paths. Loading one again would bring back deleted keys.
func (m *Manager) prewarm(to *state.Snapshot, newest File) (loaded []string, amended bool) {
	files, _ := m.scan(isPrewarm)
	slices.SortFunc(files, byAge)
	m.prewarmed = map[string]string{}
	for _, f := range files {
		sum := sha256.New()
		err := m.reading(f.Name, func(r io.Reader) error { _, err := io.Copy(sum, r); return err })
		hash := fmt.Sprintf("%x", sum.Sum(nil))
		mark, _ := os.ReadFile(m.path(f.Name + loadedSuffix))
		first, same := strings.CutPrefix(string(mark), hash+" ")
		inBackup, inJournal := same && newest.Name >= strings.TrimSpace(first) && newest.Name != "", to.Sources[f.Name] == hash
		if !inBackup && !inJournal {
			file, readErr := m.read(f.Name)
			if err = cmp.Or(err, readErr); err != nil {
				m.Logger.Error("PRE-WARM FILE IS DAMAGED, and was not loaded", "file", m.path(f.Name), "error", err)
				continue
			}
			to.Items, loaded = append(to.Items, file.Items...), append(loaded, m.path(f.Name))
		}
		to.Sources[f.Name], amended = hash, amended || !inJournal
		if !inBackup {
			m.prewarmed[f.Name] = hash
		}
	}
	return loaded, amended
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
