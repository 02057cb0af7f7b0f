package backup

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/restserver/internal/memstore"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// loadAtStart loads the newest whole backup, and over it each *.rc.bak file that
// no backup has taken in yet. Loading one again would bring back deleted keys.
func (m *Manager) loadAtStart() error {
	backups, err := m.scan(ownName.MatchString)
	if err != nil {
		return err
	}
	draft, newest, err := m.newestWhole(backups)
	if err != nil {
		return err
	}
	var loaded []string
	if newest.Name != "" {
		loaded = append(loaded, m.path(newest.Name))
	}
	prewarms, _ := m.scan(isPrewarm)
	slices.SortFunc(prewarms, byAge)
	m.prewarmed = map[string]string{}
	for _, f := range prewarms {
		sum := sha256.New()
		err := m.reading(f.Name, func(r io.Reader) error { _, err := io.Copy(sum, r); return err })
		hash := fmt.Sprintf("%x", sum.Sum(nil))
		mark, _ := os.ReadFile(m.path(f.Name + loadedSuffix))
		if first, same := strings.CutPrefix(string(mark), hash+" "); same && newest.Name >= strings.TrimSpace(first) && newest.Name != "" {
			continue
		}
		if err == nil {
			err = m.fill(draft, f.Name, false)
		}
		if err != nil {
			m.Logger.Error("PRE-WARM FILE IS DAMAGED, and was not loaded", "file", m.path(f.Name), "error", err)
		} else {
			loaded, m.prewarmed[f.Name] = append(loaded, m.path(f.Name)), hash
		}
	}
	if err := draft.Commit(); err != nil {
		return fmt.Errorf("cannot load %v: %w; raise the limit or move the file away", loaded, err)
	}
	if len(loaded) > 0 {
		m.Logger.Info("restored", "files", loaded)
	}
	if len(m.prewarmed) == 0 {
		m.saved = 1 // the change that Commit was; any timeouts that it found count on top
	}
	return nil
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

// Restore replaces the store's items with a file's, or changes nothing.
func (m *Manager) Restore(name string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	draft, err := m.Store.NewDraft()
	if err != nil {
		return err
	}
	if err = m.fill(draft, name, false); err != nil {
		draft.Discard()
	} else {
		err = draft.Commit()
	}
	if err != nil {
		return fmt.Errorf("cannot restore %.200q: %w", name, err)
	}
	return nil
}

// Items returns a file's live items.
func (m *Manager) Items(name string) (items []store.Item, err error) {
	err = m.reading(name, func(r io.Reader) (err error) {
		if isPrewarm(name) {
			items, err = m.readPrewarm(r)
		} else {
			items, err = m.Store.ReadItems(r)
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot read %.200q: %w", name, err)
	}
	return items, nil
}

// fill adds a file to the draft. A damaged *.rc.bak file adds nothing.
func (m *Manager) fill(draft *memstore.Draft, name string, resume bool) error {
	return m.reading(name, func(r io.Reader) error {
		if !isPrewarm(name) {
			return draft.Read(r, resume)
		}
		items, err := m.readPrewarm(r)
		for _, item := range items {
			draft.Put(item.Key, item.Value, m.PrewarmTTL)
		}
		return err
	})
}

func (m *Manager) reading(name string, read func(io.Reader) error) error {
	file, err := m.open(name)
	if err != nil {
		return err
	}
	return errors.Join(read(file), file.Close())
}

// readPrewarm reads RESTCache's format: one JSON object of keys and values.
func (m *Manager) readPrewarm(r io.Reader) ([]store.Item, error) {
	text, err := io.ReadAll(r)
	if err == nil {
		text, err = textfile.Decode(text)
	}
	if err != nil {
		return nil, err
	}
	var items []store.Item
	err = wire.EachMember(text, func(key string, value json.RawMessage) error {
		if key == "" || len(key) > m.MaxKeyBytes {
			return fmt.Errorf("key %d has %d bytes, and must have 1 to %d", len(items)+1, len(key), m.MaxKeyBytes)
		}
		items = append(items, store.Item{Key: key, Value: store.NewValue(wire.Raw(value).Append(nil), store.JSON)})
		return nil
	})
	if err != nil {
		return nil, err
	}
	return items, nil
}
