// Package backup keeps the backups of one in-memory namespace in a directory.
package backup

import (
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/restserver/internal/memstore"
)

// Config is what a Manager needs.
type Config struct {
	Dir      string
	Interval time.Duration
	Keep     int
	Store    *memstore.Store

	// For the items of a *.rc.bak file.
	PrewarmTTL  time.Duration
	MaxKeyBytes int

	Clock  clock.Clock
	Logger *slog.Logger
}

// Manager writes, lists and loads backups.
type Manager struct {
	Config

	mu        sync.Mutex        // one backup or restore at a time; guards the fields below
	saved     uint64            // the store's Changes at the last backup
	prewarmed map[string]string // hashes of the files loaded since the last backup, by name
	timer     *clock.Timer
	closed    bool
}

// Open fills the store from the directory, and starts the timed backups.
func Open(c Config) (*Manager, error) {
	m := &Manager{Config: c}
	if err := m.prepare(); err != nil {
		return nil, err
	}
	if err := m.loadAtStart(); err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer = c.Clock.AfterFunc(c.Interval, m.tick)
	return m, nil
}

func (m *Manager) tick() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	if m.Store.Changes() != m.saved {
		_, _ = m.save() // logged, and tried again next time
	}
	m.timer.Reset(m.Interval)
}

// Save writes a backup now, and returns its name.
func (m *Manager) Save() (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.save()
}

func (m *Manager) save() (string, error) {
	name, changes := m.nextName(), m.Store.Changes()
	if err := m.write(name, m.Store.Save); err != nil {
		m.Logger.Error("backup failed; the earlier ones are untouched", "file", m.path(name), "error", err)
		return "", fmt.Errorf("backup %s failed: %w", name, err)
	}
	m.saved = changes
	for file, hash := range m.prewarmed {
		if err := os.WriteFile(m.path(file+loadedSuffix), []byte(hash+" "+name+"\n"), 0o600); err != nil {
			m.Logger.Warn("cannot mark a pre-warm file as loaded", "error", err)
		} else {
			delete(m.prewarmed, file)
		}
	}
	m.Logger.Debug("backup written", "file", m.path(name))
	if err := m.prune(); err != nil {
		m.Logger.Warn("cannot remove old backups", "error", err)
	}
	return name, nil
}

// Stop ends the timed backups.
func (m *Manager) Stop() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.timer.Stop()
}
