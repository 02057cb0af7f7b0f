package journal

import (
	"errors"
	"fmt"
)

// closedAt is where the log stood at a clean stop, after which nothing before that can be torn.
// It is kept as the name of an empty file, which even a full disk can take.
type closedAt struct {
	log    uint64
	offset int64
}

const closedName = "%010d.%d.closed"

func (c closedAt) String() string { return fmt.Sprintf(closedName, c.log, c.offset) }

func parseClosed(name string) (c closedAt, ok bool) {
	_, err := fmt.Sscanf(name, closedName, &c.log, &c.offset)
	return c, err == nil && c.log > 0 && c.String() == name
}

func markClosed(dir Dir, at closedAt) error {
	file, err := dir.Create(at.String())
	if err != nil {
		return err
	}
	return file.Close()
}

// markOpen removes the mark of a clean stop.
func markOpen(dir Dir) error {
	names, err := dir.List()
	for _, name := range names {
		if _, ok := parseClosed(name); ok {
			err = errors.Join(err, dir.Remove(name))
		}
	}
	return err
}

// Position reports whether a directory has a journal, and returns a text for where that stood
// when it was closed. The text is "" while the journal is open, and after a crash.
func Position(dir Dir) (position string, exists bool) {
	names, _ := dir.List()
	for _, name := range names {
		if _, ok := parseClosed(name); ok {
			position = name
		} else if _, ok := parseID(name); ok {
			exists = true
		}
	}
	return position, exists
}

// Position is that of the directory, checked against the entries that were read.
func (f *Found) Position() string {
	for _, s := range f.segments {
		if f.Whole() && s.id.number == f.closed.log && !s.ended && s.end <= f.closed.offset+headerSize {
			return f.closed.String()
		}
	}
	return ""
}
