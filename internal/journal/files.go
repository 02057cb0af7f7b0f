package journal

import (
	"errors"
	"io"
	"iter"
)

// ioStep bounds what a compaction has the disk write or free at once, since a commit's sync may
// have to wait for that.
const ioStep = 4 << 20

// writeFrames writes a file from its start, and returns where the frames end. What a log had
// beyond them is replaced with zeros.
func writeFrames(file File, id fileID, frames iter.Seq2[frame, error]) (end int64, _ error) {
	if _, err := file.WriteAt([]byte(magic), 0); err != nil {
		return 0, err
	}
	end, paced := firstFrame, firstFrame
	for f, err := range frames {
		if err != nil {
			return 0, err
		}
		f.place(id, end, end)
		if err := f.writeTo(file); err != nil {
			return 0, err
		}
		if end += f.len(); end-paced < ioStep {
			continue
		}
		paced = end
		if err := file.Sync(); err != nil {
			return 0, err
		}
	}
	size, err := file.Size()
	if err == nil && id.kind == segmentKind {
		err = writeZeros(file, end, size)
	}
	return end, err
}

var errClosed = errors.New("the journal is closed")

// checkpointFrames gives up once stop is closed.
func checkpointFrames(entries iter.Seq[[]byte], stop <-chan struct{}) iter.Seq2[frame, error] {
	const frameSize = 64 << 10 // and so what one bad byte costs a salvage
	return func(yield func(frame, error) bool) {
		f := emptyFrame()
		for entry := range entries {
			f.parts[0] = append(f.parts[0], entry...)
			if f.len() < frameSize {
				continue
			}
			select {
			case <-stop:
				yield(f, errClosed)
				return
			default:
			}
			if !yield(f, nil) {
				return
			}
			f.parts[0] = f.parts[0][:headerSize]
		}
		if yield(f, nil) {
			yield(lastFrame(), nil)
		}
	}
}

var zeros [256 << 10]byte

func writeZeros(file File, from, to int64) (err error) {
	for ; err == nil && from < to; from += int64(len(zeros)) {
		_, err = file.WriteAt(zeros[:min(to-from, int64(len(zeros)))], from)
	}
	return err
}

// allocate extends a file with zeros that have their room on the disk. It writes them only if the
// file system has no quicker way.
func allocate(file File, from, to int64) error {
	if quick, ok := file.(interface{ allocate(from, to int64) error }); ok {
		if err := quick.allocate(from, to); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	return writeZeros(file, from, to)
}

// copyRange copies the bytes between two offsets to the same place in another file, or in the same.
func copyRange(to, from File, start, end int64) error {
	_, err := io.Copy(io.NewOffsetWriter(to, start), io.NewSectionReader(from, start, end-start))
	return err
}
