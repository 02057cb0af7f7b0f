package backup

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/memstore/codec"
)

// This file decides between a journal and the backups, when either may have gone on without the other.

// linkName is a file beside the backups, in which a server with a journal leaves a link.
const linkName = "journal.link"

// link says which journal the backups were last kept beside.
type link struct {
	Dir string `json:"dir"` // absolute, or "" if the backup directory is the data directory too
	// After a clean stop: its last backup, and where the journal stood then. Without them, the
	// journal may have more than any backup.
	Backup   string `json:"backup"`
	Position string `json:"position"`
}

func (m *Manager) readLink() (l link, found bool) {
	text, err := os.ReadFile(m.path(linkName))
	_ = json.Unmarshal(text, &l) // one that is damaged has no position, which is the safe side
	return l, err == nil
}

func (m *Manager) writeLink(backup, position string) {
	_ = os.Remove(m.path(linkName + tempSuffix))
	err := m.write(linkName, func(w io.Writer) error { return json.NewEncoder(w).Encode(link{m.linkedDir(), backup, position}) })
	if err != nil {
		m.Logger.Warn("cannot record which journal the backups belong to", "error", err)
	}
}

// checkDroppedJournal is for a start from a backup, with no journal or an empty one. It refuses
// while there is a journal that may have later changes.
func (m *Manager) checkDroppedJournal(loading File) error {
	l, linked := m.readLink()
	dir := cmp.Or(l.Dir, m.JournalBeside)
	position, exists := journal.PositionAt(dir)
	exists = exists && (m.JournalDir == "" || l.Dir != m.linkedDir())
	start := m.startOf(loading)
	switch {
	case l.Position != "" && loading.Name >= l.Backup && (position == l.Position || !exists):
	case linked && exists:
		return fmt.Errorf("the journal in %s may have changes that the backups lack. To keep them, start with its --data-dir; after a "+
			"clean stop you can leave that out. To go back to the newest backup instead, delete %s", dir, m.path(linkName))
	case linked || start.Journaled && start.EventsAfter == nil || exists && (start.Journaled || loading.Name == ""):
		log := m.Logger
		if l.Dir != "" || exists { // otherwise nothing says where it was
			log = log.With("journal", dir)
		}
		log.Warn("starting without the journal that the backups were kept beside, which may have later changes; " +
			"if you still have it, stop the server and start it with that --data-dir")
		_ = os.Remove(m.path(linkName)) // from here on the backups go their own way
	}
	return nil
}

// origin stands in a journal for the hash of the backup that it started from.
const origin = "backup"

// successors is for a start with a journal. It returns the backups that have gone on from where
// that stopped, and so are to be loaded in its place. It fails if it cannot tell which is wanted.
func (m *Manager) successors(j memstore.Recovered, backups []File) ([]File, error) {
	if len(backups) == 0 {
		return nil, nil
	}
	l, linked := m.readLink()
	newest := backups[len(backups)-1]
	if j.Position != "" && j.Position == l.Position {
		return slices.DeleteFunc(backups, func(f File) bool { return f.Name <= l.Backup }), nil
	}
	start, otherJournal := m.startOf(newest), linked && l.Dir != m.linkedDir()
	covered := start.Journaled && start.LastVersion <= j.LastVersion && (!otherJournal || l.Position == "")
	if !j.Salvaged && (covered || j.Sources[newest.Name] == origin) {
		return nil, nil
	}
	path := m.path(newest.Name)
	_, notChosen := os.Stat(path + keepSuffix)
	// A backup can be ahead of its own journal only by writes that a crash was allowed to take.
	crashed := start.Journaled && j.Position == "" && !otherJournal
	if !j.Salvaged && !crashed && notChosen != nil && start.LastVersion >= j.LastVersion {
		return nil, fmt.Errorf("the backup %s is newer than the journal, but each may have changes that the other lacks. To start from the "+
			"backup, move %s away. To start from the journal, create the empty file %s", path, m.JournalDir, path+keepSuffix)
	}
	m.keep(newest, "the newest backup may have changes that the journal lacks, and is kept but not loaded; to load it, use restore")
	return nil, nil
}

// keep warns of a backup, and keeps it from being pruned.
func (m *Manager) keep(f File, warning string) {
	m.Logger.Warn(warning, "file", m.path(f.Name))
	if err := os.WriteFile(m.path(f.Name+keepSuffix), nil, 0o600); err != nil {
		m.Logger.Warn("cannot mark the backup to be kept", "error", err)
	}
}

// startOf returns the zero Start for a file that has none, or cannot be read.
func (m *Manager) startOf(f File) (start codec.Start) {
	_ = m.reading(f.Name, func(r io.Reader) error { start = codec.ReadStart(r); return nil })
	return start
}

// linkedDir is the Dir of a link to this server's journal. It leaves out one that would move with the backups.
func (m *Manager) linkedDir() string {
	dir, _ := filepath.Abs(m.JournalDir)
	if beside, _ := filepath.Abs(m.JournalBeside); dir == beside {
		return ""
	}
	return dir
}
