package backup

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/textfile"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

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
