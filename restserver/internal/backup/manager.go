// Package backup keeps the backups of one in-memory namespace in a directory.
package backup

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/dirlock"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore"
)

// Config is what a Manager needs.
type Config struct {
	Dir      string
	Interval time.Duration
	Keep     int
	Store    *memstore.Store
	// JournalDir has the store's journal, or is "". JournalBeside is where that would be if the
	// backup directory were the data directory too.
	JournalDir, JournalBeside string
	// LockTimeout is how long to wait for another process to let go of Dir.
	LockTimeout time.Duration

	// For the items of a *.rc.bak file.
	PrewarmTTL  time.Duration
	MaxKeyBytes int

	Clock  clock.Clock
	Logger *slog.Logger
}

// Manager writes, lists and loads backups.
type Manager struct {
	Config
	lock    io.Closer
	syncDir func(path string) error

	mu        sync.Mutex        // one backup or restore at a time; guards the fields below
	saved     uint64            // the store's Changes at the last backup
	prewarmed map[string]string // hashes of the files loaded since the last backup, by name
	timer     *clock.Timer
	closed    bool
}

// Open locks the directory until Close, starts the store from it or from what its journal held,
// and starts the timed backups.
func Open(c Config, recovered memstore.Recovered) (m *Manager, err error) {
	m = &Manager{Config: c, syncDir: syncDir}
	if err = os.MkdirAll(m.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("backup directory: %w", err)
	}
	if m.lock, err = dirlock.Acquire(m.Dir, m.LockTimeout, m.Logger); err != nil {
		return nil, fmt.Errorf("backup directory %s: %w", m.Dir, err)
	}
	if err = m.removeLeftovers(); err == nil {
		err = m.start(recovered)
	}
	if err != nil {
		return nil, errors.Join(err, m.lock.Close())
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
	if m.closed {
		return "", errors.New("the server has shut down")
	}
	return m.save()
}

// SaveLast writes the last backup of a store that is frozen, and closes the store.
func (m *Manager) SaveLast() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true // or a timed backup could find the store closed, and so empty
	name, err := m.save()
	if m.Store.Close(); err == nil && m.JournalDir != "" {
		position, _ := journal.PositionAt(m.JournalDir)
		m.writeLink(name, position)
	}
	return err
}

func (m *Manager) save() (string, error) {
	name, changes := m.nextName(), m.Store.Changes()
	if err := m.write(name, m.Store.Backup); err != nil {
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

// Close ends the backups, and lets go of the directory. It may be called twice.
func (m *Manager) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.timer.Stop()
	_ = m.lock.Close() // nothing was written through it
}
