package journal

import (
	"errors"
	"slices"
	"sync/atomic"
)

// segment is the file that frames are appended to. It is filled with zeros ahead of them. That
// makes a sync over twice as fast on ext4.
type segment struct {
	id    fileID
	file  File
	slack int64 // see Config

	planned   atomic.Int64 // where the frames will end, with the entries that are queued
	allocated atomic.Int64 // the file's size

	// The rest belongs to the writer.
	end, synced int64
	recorded    int64 // the last frame's word on synced
	unsynced    []frame
	written     int // how many of them are in the file
}

func (r *room) createSegment(number uint64) (*segment, error) {
	id := fileID{number, segmentKind}
	end, err := r.create(id, func(yield func(frame, error) bool) { yield(emptyFrame(), nil) })
	if err != nil {
		return nil, err
	}
	file, err := r.dir.Open(id.String())
	if err != nil {
		return nil, err
	}
	size, err := file.Size()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return newSegment(id, file, end, size, r.slack), nil
}

// newSegment takes a file that is on disk up to end, and has only zeros from there to size.
func newSegment(id fileID, file File, end, size, slack int64) *segment {
	s := &segment{id: id, file: file, slack: slack, end: end, synced: end, recorded: end}
	s.planned.Store(end)
	s.allocated.Store(size)
	return s
}

// grow makes the file at least that large, or leaves it as it is.
func (s *segment) grow(size int64) error {
	from := s.allocated.Load()
	if size <= from {
		return nil
	}
	reached := size + min(max(from, s.slack/128), s.slack/2) // so that it seldom has to grow
	err := writeZeros(s.file, from, reached)
	if err != nil {
		reached, _ = s.file.Size()
	}
	if reached < size {
		_ = s.file.Truncate(from) // zeros that stay do no harm
		return err
	}
	s.allocated.Store(reached)
	return nil
}

// add gives a frame its place. Its payload is in planned already.
func (s *segment) add(f frame) {
	f.place(s.id, s.end, s.synced)
	s.end, s.recorded = s.end+f.len(), s.synced
	s.planned.Add(headerSize)
	s.unsynced = append(s.unsynced, f)
}

// write writes the frames that are not in the file yet.
func (s *segment) write() error {
	if err := s.grow(s.end); err != nil {
		return err
	}
	for ; s.written < len(s.unsynced); s.written++ {
		if err := s.unsynced[s.written].writeTo(s.file); err != nil {
			return err
		}
	}
	return nil
}

// noteSync takes the result of a sync that began when n frames were written. After a failure the
// system may have dropped them, and would let the next sync succeed: so they are written again.
func (s *segment) noteSync(n int, err error) error {
	if err != nil {
		s.written = 0
	} else if n > 0 {
		last := s.unsynced[n-1]
		s.synced, s.written = last.offset+last.len(), s.written-n
		s.unsynced = slices.Delete(s.unsynced, 0, n)
	}
	return err
}

// dirty reports whether there are entries that are not known to be on disk.
func (s *segment) dirty() bool { return s.end-s.synced > int64(len(s.unsynced))*headerSize }
