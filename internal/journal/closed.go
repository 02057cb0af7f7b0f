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

// startedName is an empty file that says that the directory has had a journal. A copy that has missed all
// other files, as they were renamed under it, then does not pass for a new directory.
const startedName = "started"

// touch makes an empty file.
func touch(dir Dir, name string) error {
	file, err := dir.Create(name)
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

// PositionAt is Position for a path.
func PositionAt(path string) (position string, exists bool) {
	dir, err := OpenDir(path)
	if err != nil {
		return "", false
	}
	defer dir.Close()
	return Position(dir)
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
