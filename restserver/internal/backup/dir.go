package backup

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/cacherkit/cacherkit/internal/journal"
)

const (
	// nameLayout sorts by time, and has no colon, which Windows forbids.
	nameLayout    = "backup-20060102T150405.000Z.snapshot"
	prewarmSuffix = ".rc.bak"
	damagedSuffix = ".damaged" // of an empty file that keeps its namesake from being pruned
	keepSuffix    = ".keep"    // likewise
	loadedSuffix  = ".loaded"  // of a file with a pre-warm file's hash, and the first backup that has it
	tempSuffix    = ".tmp"
)

var ownName = regexp.MustCompile(`^backup-\d{8}T\d{6}\.\d{3}Z\.snapshot$`)

// File is a backup, or a user's *.rc.bak file.
type File struct {
	Name     string
	Modified time.Time
}

func isPrewarm(name string) bool { return strings.HasSuffix(strings.ToLower(name), prewarmSuffix) }

// scan returns the files whose names match, by name.
func (m *Manager) scan(match func(name string) bool) ([]File, error) {
	entries, err := os.ReadDir(m.Dir)
	var files []File
	for _, e := range entries {
		if !match(e.Name()) {
			continue
		}
		if info, err := os.Stat(m.path(e.Name())); err == nil && info.Mode().IsRegular() {
			files = append(files, File{e.Name(), info.ModTime()})
		}
	}
	return files, err
}

func byAge(a, b File) int { return cmp.Or(a.Modified.Compare(b.Modified), cmp.Compare(a.Name, b.Name)) }

// List returns the files that can be restored, newest first.
func (m *Manager) List() ([]File, error) {
	files, err := m.scan(func(name string) bool { return ownName.MatchString(name) || isPrewarm(name) })
	slices.SortFunc(files, func(a, b File) int { return byAge(b, a) })
	return files, err
}

func (m *Manager) path(name string) string { return filepath.Join(m.Dir, name) }

// open takes a name from a request, so it follows no path or link that leads
// out of the directory.
func (m *Manager) open(name string) (*os.File, error) {
	if !filepath.IsLocal(name) || strings.ContainsAny(name, `/\`) {
		return nil, errors.New("the name leads outside the backup directory")
	}
	file, err := os.OpenInRoot(m.Dir, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errors.New("there is no such backup")
	}
	return file, err
}

// nextName sorts after every existing name, even if the clock stepped back.
func (m *Manager) nextName() string {
	at := m.Clock.Now().UTC().Truncate(time.Millisecond)
	if files, _ := m.scan(ownName.MatchString); len(files) > 0 {
		if newest, err := time.Parse(nameLayout, files[len(files)-1].Name); err == nil && !at.After(newest) {
			at = newest.Add(time.Millisecond)
		}
	}
	return at.Format(nameLayout)
}

// write makes the file appear whole or not at all.
func (m *Manager) write(name string, fill func(io.Writer) error) error {
	temp := m.path(name + tempSuffix)
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = fill(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(temp, m.path(name))
	}
	if err != nil {
		return errors.Join(err, os.Remove(temp))
	}
	// Some file systems, such as CIFS and many FUSE mounts, cannot sync a directory.
	if err := m.syncDir(m.Dir); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

func syncDir(path string) error { return journal.SyncDir(path) }

// prune keeps the newest backups, and any that are marked.
func (m *Manager) prune() error {
	files, err := m.scan(func(name string) bool {
		_, undamaged := os.Stat(m.path(name + damagedSuffix))
		_, unkept := os.Stat(m.path(name + keepSuffix))
		return ownName.MatchString(name) && undamaged != nil && unkept != nil
	})
	for _, f := range files[:max(0, len(files)-m.Keep)] {
		err = errors.Join(err, os.Remove(m.path(f.Name)))
	}
	return err
}

// removeLeftovers clears what a crash left half written.
func (m *Manager) removeLeftovers() error {
	leftovers, err := m.scan(func(name string) bool {
		own, isTemp := strings.CutSuffix(name, tempSuffix)
		return isTemp && ownName.MatchString(own)
	})
	for _, f := range leftovers {
		err = errors.Join(err, os.Remove(m.path(f.Name)))
	}
	return err
}
