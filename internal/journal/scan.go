package journal

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strconv"
	"strings"
)

// ErrDamaged is wrapped by the error for a journal that only Config.Salvage would open.
var ErrDamaged = errors.New("the journal is damaged")

// scanner reads the frames of one file.
type scanner struct {
	id     fileID
	file   File
	size   int64
	closed int64 // the offset up to which a clean stop left it synced, or 0
	replay func(entries []byte) error
	// damage is told of each damaged place. If it returns nil, the scan goes on past it.
	damage  func(offset int64, cause string) error
	payload []byte
	extent
}

// extent is what a scan found.
type extent struct {
	end, synced int64 // of the frames, and as the last of them has it
	hasEntries  bool
	ended       bool // by an end mark
	torn        bool // more than zeros follow the frames
}

func (s *scanner) scan() error {
	if err := s.checkMagic(); err != nil {
		return err
	}
	for s.end = firstFrame; ; {
		cause, err := s.readFrames()
		if err != nil || s.ended {
			return err
		}
		next, wasSynced, err := s.search()
		if err != nil {
			return err
		}
		if s.end < s.closed {
			cause += fmt.Sprintf(", though a clean stop left it whole up to offset %d", s.closed)
		} else if s.id.kind == segmentKind && s.end > firstFrame && !wasSynced { // a segment is created with its first frame
			return nil
		}
		if err := s.damage(s.end, cause); err != nil || next < 0 {
			return err
		}
		s.end = next
	}
}

func (s *scanner) checkMagic() error {
	start := make([]byte, min(s.size, firstFrame+8))
	if _, err := s.file.ReadAt(start, 0); err != nil && s.size > 0 {
		return err
	}
	line, _, _ := strings.Cut(string(start), "\n")
	text, named := strings.CutPrefix(line, magicPrefix)
	version, _ := strconv.Atoi(text)
	switch {
	case bytes.HasPrefix(start, []byte(magic)):
		return nil
	case named && version > 1:
		return fmt.Errorf("it has version %d, and this release reads version 1", version)
	default:
		return s.damage(0, "it does not start as a journal file does")
	}
}

// readFrames replays frames from end on, and says why it could go no further.
func (s *scanner) readFrames() (cause string, err error) {
	in := bufio.NewReaderSize(io.NewSectionReader(s.file, s.end, s.size-s.end), int(min(s.size, 1<<20)))
	var b [headerSize]byte
	for s.size-s.end >= headerSize {
		if _, err := io.ReadFull(in, b[:]); err != nil {
			return "", err
		}
		h, ok := parseHeader(b[:], s.id, s.end)
		switch {
		case !ok:
			return "a frame's header does not match its checksum", nil
		case h.size == endMark:
			s.end, s.synced, s.ended = s.end+headerSize, int64(h.synced), true
			return "", nil
		case h.size > uint64(s.size-s.end-headerSize):
			return "the file ends within a frame", nil
		}
		s.payload = slices.Grow(s.payload[:0], int(h.size))[:h.size]
		if _, err := io.ReadFull(in, s.payload); err != nil {
			return "", err
		}
		if crc32.Checksum(s.payload, castagnoli) != h.sum {
			return "a frame does not match its checksum", nil
		}
		if err := s.replayPayload(); err != nil {
			return "", err
		}
		s.end, s.synced = s.end+headerSize+int64(h.size), int64(h.synced)
	}
	return "the file is cut short", nil
}

func (s *scanner) replayPayload() error {
	if len(s.payload) == 0 {
		return nil
	}
	s.hasEntries = true
	if err := s.replay(s.payload); err != nil {
		return s.damage(s.end, err.Error())
	}
	return nil
}

// search looks through what follows end. It returns the offset of the next header or -1,
// and whether any header says that the file had been synced past end.
func (s *scanner) search() (next int64, wasSynced bool, err error) {
	next = -1
	buf := make([]byte, min(s.size, int64(len(zeros))))
	for at := s.end; at < s.size; at += int64(len(zeros) - headerSize + 1) {
		chunk := buf[:min(int64(len(buf)), s.size-at)]
		if _, err := s.file.ReadAt(chunk, at); err != nil {
			return 0, false, err
		}
		if bytes.Equal(chunk, zeros[:len(chunk)]) {
			continue
		}
		s.torn = true
		for i := range len(chunk) - headerSize + 1 {
			offset := at + int64(i)
			h, ok := parseHeader(chunk[i:], s.id, offset)
			if !ok || offset == s.end {
				continue
			}
			if next < 0 {
				next = offset
			}
			if int64(h.synced) > s.end {
				return next, true, nil
			}
		}
	}
	return next, false, nil
}
