package journal

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"iter"
	"math"
)

// Continue appends to a journal that is Whole.
func (f *Found) Continue(state State) (*Journal, error) {
	if err := markOpen(f.config.Dir); err != nil {
		return nil, err
	}
	// What was read may be known only to the system, if the last process was killed.
	if err := f.config.Dir.Sync(); err != nil {
		return nil, err
	}
	older := f.bytes
	for i, found := range f.segments {
		s, err := f.reopen(found)
		if err != nil {
			return nil, err
		}
		if !found.ended && i == len(f.segments)-2 { // a compaction was cut short before it used its log
			_ = f.config.Dir.Rename(f.segments[i+1].id.String(), spareName(segmentKind))
		}
		if !found.ended {
			return f.start(s, older, state), nil
		}
		older += found.end
		_ = s.file.Close() // it is synced
	}
	return nil, errors.New("the journal has no open segment")
}

// reopen cuts a torn tail, and syncs the rest. It writes the last frames again, in case a
// sync of them had failed.
func (f *Found) reopen(found foundSegment) (*segment, error) {
	file, err := f.config.Dir.Open(found.id.String())
	if err != nil {
		return nil, err
	}
	size, err := file.Size()
	if err == nil && found.torn {
		f.config.Logger.Warn("cutting the journal's torn tail, which a crash left", "file", f.config.Dir.Path(found.id.String()), "offset", found.end)
		size, err = found.end, file.Truncate(found.end)
	}
	if err == nil {
		err = copyRange(file, file, found.synced, found.end)
	}
	if err == nil {
		err = file.Sync()
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return newSegment(found.id, file, found.end, size, f.config.Slack), nil
}

// Replace starts a journal from these entries, in place of what was found. It keeps a copy
// of each damaged file.
func (f *Found) Replace(entries iter.Seq[[]byte], state State) (*Journal, error) {
	dir, number := f.config.Dir, f.highest+1
	if err := dir.SyncParents(); err != nil {
		return nil, err
	}
	for _, id := range f.damaged {
		if err := f.keepCopy(id.String()); err != nil {
			return nil, err
		}
	}
	s, err := f.room.createSegment(number)
	if err != nil {
		return nil, err
	}
	f.checkpoint = number
	if f.bytes, err = f.room.create(fileID{number, checkpointKind}, checkpointFrames(entries, nil)); err == nil {
		err = markOpen(dir) // only now, so that a start which fails leaves the old journal as it was
	}
	if err != nil {
		return nil, errors.Join(err, s.file.Close())
	}
	return f.start(s, f.bytes, state), nil
}

// Write makes a journal of the entries that take returns in an empty directory, as a clean stop leaves one. Until it has succeeded, Read takes the
// directory for damaged.
func Write(ctx context.Context, dir Dir, take func() (iter.Seq[[]byte], error)) error {
	if err := cmp.Or(touch(dir, startedName), dir.Sync(), dir.SyncParents()); err != nil {
		return err
	}
	entries, err := take()
	if err != nil {
		return err
	}
	r := &room{dir: dir, next: map[string]string{}}
	s, err := r.createSegment(1)
	if err != nil {
		return err
	}
	_, err = r.create(fileID{1, checkpointKind}, checkpointFrames(entries, ctx.Done()))
	if err = errors.Join(err, s.file.Close()); err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	return touch(dir, closedAt{1, s.end}.String())
}

func (f *Found) keepCopy(name string) error {
	dir := f.config.Dir
	file, err := dir.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return err
	}
	f.config.Logger.Warn("keeping a copy of the damaged file", "file", dir.Path(name+damagedSuffix))
	to, err := dir.Create(name + damagedSuffix)
	if err != nil {
		return err
	}
	return errors.Join(copyRange(to, file, 0, size), to.Sync(), to.Close()) // the new journal's files sync its name
}

// start takes the last segment, and the bytes of the files before it.
func (f *Found) start(s *segment, older int64, state State) *Journal {
	j := &Journal{config: f.config, room: f.room, wanted: make(chan struct{}, 1), wake: make(chan struct{}, 1), alarm: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan error)}
	j.tail.Store(s)
	c := &j.compactor
	c.state, c.slack, c.stop = state, f.config.Slack, make(chan struct{})
	c.older.Store(older)
	c.checkpoint.Store(f.checkpoint)
	j.recycle(f.checkpoint, f.bytes, math.MaxInt64/16) // the live data is not known yet, so no room is given up
	go (&writer{Journal: j, segment: s}).run()
	return j
}
