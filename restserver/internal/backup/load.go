package backup

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/cacherkit/cacherkit/internal/memstore/codec"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Restore replaces the store's items with a file's, or changes nothing.
func (m *Manager) Restore(name string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	snapshot, err := m.read(name)
	if err == nil {
		err = m.Store.Restore(snapshot)
	}
	if err != nil {
		return fmt.Errorf("cannot restore %.200q: %w", name, err)
	}
	return nil
}

// Items returns a file's live items.
func (m *Manager) Items(name string) (items []store.Item, err error) {
	now := m.Clock.Now()
	err = m.reading(name, func(r io.Reader) (err error) {
		if isPrewarm(name) {
			items, err = m.readPrewarm(r)
			return err
		}
		_, err = codec.ReadBackup(r, func(e object.Entry) {
			if object.Live(e, now) {
				items = append(items, object.Item(e))
			}
		})
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot read %.200q: %w", name, err)
	}
	return items, nil
}

// Count returns how many items and deliveries the newest backup in a directory has.
func Count(dir string) (items, deliveries int, err error) {
	m := &Manager{Config: Config{Dir: dir}}
	backups, err := m.scan(ownName.MatchString)
	if len(backups) > 0 {
		err = m.reading(backups[len(backups)-1].Name, func(r io.Reader) error {
			snapshot, err := codec.ReadBackup(r, func(object.Entry) { items++ })
			deliveries = len(snapshot.Deliveries)
			return err
		})
	}
	return items, deliveries, err
}

// read reads a backup or a *.rc.bak file.
func (m *Manager) read(name string) (snapshot *state.Snapshot, err error) {
	err = m.reading(name, func(r io.Reader) error {
		if !isPrewarm(name) {
			snapshot, err = m.Store.ReadBackup(r)
			return err
		}
		items, err := m.readPrewarm(r)
		snapshot = state.SnapshotOf(items, m.PrewarmTTL, m.Clock.Now())
		return err
	})
	return snapshot, err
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
