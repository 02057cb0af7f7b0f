package backup

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"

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
	// Position is where the journal stood after the last backup of a clean stop. Without one,
	// the journal may have more than any backup.
	Position string `json:"position"`
}

func (m *Manager) readLink() (l link, found bool) {
	text, err := os.ReadFile(m.path(linkName))
	_ = json.Unmarshal(text, &l) // one that is damaged has no position, which is the safe side
	return l, err == nil
}

func (m *Manager) writeLink(position string) {
	_ = os.Remove(m.path(linkName + tempSuffix))
	err := m.write(linkName, func(w io.Writer) error { return json.NewEncoder(w).Encode(link{m.linkedDir(), position}) })
	if err != nil {
		m.Logger.Warn("cannot record which journal the backups belong to", "error", err)
	}
}

// checkDroppedJournal is for a start without a journal. It refuses to go back to a backup while
// there is a journal with later changes.
func (m *Manager) checkDroppedJournal(newest File) error {
	l, linked := m.readLink()
	dir := cmp.Or(l.Dir, m.JournalBeside)
	position, exists := journal.Position(journal.OSDir(dir))
	start := m.startOf(newest)
	switch {
	case l.Position != "" && (position == l.Position || !exists):
	case linked && exists:
		return fmt.Errorf("the journal in %s may have changes that the backups lack. To keep them, start with its --data-dir; after a "+
			"clean stop you can leave that out. To go back to the newest backup instead, delete %s", dir, m.path(linkName))
	case linked || start.Journaled && start.EventsAfter == nil || exists && (start.Journaled || newest.Name == ""):
		m.Logger.Warn("starting without the journal, which may have changes that the backups lack; to keep them, stop the server and add its --data-dir", "journal", dir)
		_ = os.Remove(m.path(linkName)) // from here on the backups go their own way
	}
	return nil
}

// origin stands in a journal for the hash of the backup that it started from.
const origin = "backup"

// backupLeads is for a start with a journal. It reports whether to load the newest backup in its
// place, and fails if it cannot tell which of the two is wanted.
func (m *Manager) backupLeads(j memstore.Recovered, newest File) (bool, error) {
	l, linked := m.readLink()
	start, otherJournal := m.startOf(newest), linked && l.Dir != m.linkedDir()
	untouched := j.Position != "" && j.Position == l.Position // since the backups were last in step with it
	covered := start.Journaled && start.LastVersion <= j.LastVersion && (!otherJournal || untouched || l.Position == "")
	if newest.Name == "" || !j.Salvaged && (covered || j.Sources[newest.Name] == origin) {
		return false, nil
	}
	path := m.path(newest.Name)
	_, notChosen := os.Stat(path + keepSuffix)
	// A backup can be ahead of its own journal only by writes that a crash was allowed to take.
	crashed := start.Journaled && j.Position == "" && !otherJournal
	switch {
	case untouched:
		m.Logger.Warn("the newest backup has changes that the journal lacks, and is loaded in its place", "file", path)
	case j.Salvaged || crashed || notChosen == nil || start.LastVersion < j.LastVersion:
		m.Logger.Warn("the newest backup may have changes that the journal lacks, and is kept but not loaded; to load it, use restore", "file", path)
	default:
		return false, fmt.Errorf("the backup %s is newer than the journal, but each may have changes that the other lacks. To start from the "+
			"backup, move %s away. To start from the journal, create the empty file %s", path, m.JournalDir, path+keepSuffix)
	}
	if err := os.WriteFile(path+keepSuffix, nil, 0o600); err != nil {
		m.Logger.Warn("cannot mark the backup to be kept", "error", err)
	}
	return untouched, nil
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
