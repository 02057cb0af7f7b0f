package journal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Found is what Read found in a directory.
type Found struct {
	config     Config
	room       *room
	checkpoint uint64 // 0 if there is none
	bytes      int64  // of the checkpoint
	segments   []foundSegment
	highest    uint64 // number of any file
	closed     closedAt
	started    bool // see startedName
	damaged    []fileID
}

type foundSegment struct {
	id fileID
	extent
}

// Read replays a journal, and changes nothing. Each call to replay has one or more whole
// entries, which are valid until it returns. Its error counts as damage.
func Read(c Config, replay func(entries []byte) error) (*Found, error) {
	names, err := c.Dir.List()
	if err != nil {
		return nil, err
	}
	c.Slack = cmp.Or(c.Slack, defaultSlack)
	f := &Found{config: c, room: &room{dir: c.Dir, slack: c.Slack, next: map[string]string{}}, started: slices.Contains(names, startedName)}
	var numbers []uint64
	for _, name := range names {
		if at, ok := parseClosed(name); ok {
			f.closed, f.highest = at, max(f.highest, at.log)
		}
		id, ok := parseID(name)
		if !ok {
			continue
		}
		f.highest = max(f.highest, id.number)
		if id.kind == checkpointKind {
			f.checkpoint = max(f.checkpoint, id.number)
		} else {
			numbers = append(numbers, id.number)
		}
	}
	if f.checkpoint > 0 {
		e, err := f.scan(fileID{f.checkpoint, checkpointKind}, replay)
		if err != nil {
			return nil, err
		}
		f.bytes = e.end
	}
	slices.Sort(numbers)
	for _, n := range slices.DeleteFunc(numbers, func(n uint64) bool { return n < f.checkpoint }) {
		s := foundSegment{id: fileID{n, segmentKind}}
		if s.extent, err = f.scan(s.id, replay); err != nil {
			return nil, err
		}
		f.segments = append(f.segments, s)
	}
	return f, f.checkSequence()
}

func (f *Found) scan(id fileID, replay func([]byte) error) (extent, error) {
	file, err := f.config.Dir.Open(id.String())
	if err != nil {
		return extent{}, err
	}
	defer file.Close()
	s := scanner{id: id, file: file, replay: replay, damage: func(offset int64, cause string) error { return f.damage(id, offset, cause) }}
	if id == (fileID{f.closed.log, segmentKind}) {
		s.closed = f.closed.offset
	}
	if s.size, err = file.Size(); err == nil {
		err = s.scan()
	}
	if err != nil && !errors.Is(err, ErrDamaged) {
		err = fmt.Errorf("cannot read %s: %w", f.config.Dir.Path(id.String()), err)
	}
	return s.extent, err
}

// damage returns nil under Salvage.
func (f *Found) damage(id fileID, offset int64, cause string) error {
	path := f.config.Dir.Path(id.String())
	if !f.config.Salvage {
		return fmt.Errorf("%w: %s at offset %d: %s", ErrDamaged, path, offset, cause)
	}
	f.config.Logger.Error("THE JOURNAL IS DAMAGED: skipping what cannot be read", "file", path, "offset", offset, "cause", cause)
	if !slices.Contains(f.damaged, id) {
		f.damaged = append(f.damaged, id)
	}
	return nil
}

// checkSequence finds files that are missing, or have lost their end. A segment is created before
// the one before it is ended, and gets entries only after that.
func (f *Found) checkSequence() error {
	const missing = "the file is missing"
	if f.started {
		f.highest = max(f.highest, 1)
	} else if f.highest == 0 || f.checkpoint+f.closed.log == 0 && f.highest == 1 && !f.segments[0].hasEntries { // the first start did not finish
		f.segments, f.highest, f.damaged = nil, 0, nil
		return nil
	}
	var errs []error
	next := f.checkpoint
	if next == 0 {
		if next = f.highest; len(f.segments) > 0 {
			next = f.segments[0].id.number
		}
		errs = append(errs, f.damage(fileID{next, checkpointKind}, 0, missing))
	}
	var open *foundSegment // the first without an end mark
	for i, s := range f.segments {
		if s.id.number != next {
			errs = append(errs, f.damage(fileID{next, segmentKind}, 0, missing))
		}
		if open != nil && s.hasEntries {
			errs = append(errs, f.damage(open.id, open.end, "the file breaks off, and a later one goes on"))
		}
		if open == nil && !s.ended {
			open = &f.segments[i]
		}
		next = s.id.number + 1
	}
	if open == nil || next <= f.closed.log {
		errs = append(errs, f.damage(fileID{next, segmentKind}, 0, missing))
	}
	return cmp.Or(errs...)
}

// Empty reports whether there is no journal yet.
func (f *Found) Empty() bool { return f.highest == 0 }

// Whole reports whether there is a journal that can be continued.
func (f *Found) Whole() bool { return !f.Empty() && len(f.damaged) == 0 }
