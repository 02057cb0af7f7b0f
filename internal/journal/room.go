package journal

import (
	"errors"
	"io/fs"
	"iter"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// room keeps the disk space that the next compaction needs, so that neither the log nor another
// program can take it. The space is in files: a compaction writes over a spare checkpoint and a
// spare log, and the two that it replaces become the next spares. For that, the current
// checkpoint is padded to the size of the spare one.
type room struct {
	dir    Dir
	slack  int64
	covers atomic.Int64 // the live data up to which the files need not grow

	mu         sync.Mutex        // guards the fields below, and is held to write, resize or rename their files
	checkpoint string            // the current one
	next       map[string]string // by kind: the spare, under its new name once a compaction has used it
}

func spareName(kind string) string { return kind + spareSuffix }

// withHeadroom returns the size that a checkpoint's file should have. The headroom is for
// timeouts, which cannot be refused and make the state larger.
func (r *room) withHeadroom(live int64) int64 {
	return live + live/32 + min(2*live, r.slack/4) + r.slack/64
}

// sizeOf returns the size of a spare of that kind, given that of a checkpoint's file.
func (r *room) sizeOf(kind string, checkpoint int64) int64 {
	if kind == checkpointKind {
		return checkpoint
	}
	return min(max(checkpoint/2, r.slack/32), r.slack)
}

// keep makes sure that this much live data can be compacted. It takes mu.
func (r *room) keep(live int64) error {
	if live <= r.covers.Load() {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if size := r.withHeadroom(live); r.extendAll(size, r.sizeOf(segmentKind, size)) == nil {
		r.covers.Store((live + size) / 2)
		return nil
	}
	err := r.extendAll(live, r.sizeOf(segmentKind, 0))
	if err == nil {
		r.covers.Store(live)
	}
	return err
}

// renew is keep for a time when no compaction is using the spares. It makes any that is missing.
func (r *room) renew(live int64) error {
	r.mu.Lock()
	r.next = map[string]string{checkpointKind: spareName(checkpointKind), segmentKind: spareName(segmentKind)}
	r.covers.Store(-1)
	r.mu.Unlock()
	err := r.keep(live)
	if IsFull(err) && r.lendToSpareLog(live) {
		err = r.keep(live)
	}
	return err
}

// lendToSpareLog is for a full disk on which a compaction has failed, and taken the spare log with
// it. It frees the room for another from the spare checkpoint, if that has it to spare. It takes mu.
func (r *room) lendToSpareLog(live int64) bool {
	size := func(kind string) (n int64) {
		if file, err := r.dir.Open(spareName(kind)); err == nil {
			defer file.Close()
			n, _ = file.Size()
		}
		return n
	}
	const blocks = 2 * 4096 // that the file system may round to
	lacking := r.sizeOf(segmentKind, 0) - size(segmentKind)
	left := size(checkpointKind) - lacking - min(blocks, r.slack/128)
	if lacking <= 0 || left < live {
		return false
	}
	r.shrink(spareName(checkpointKind), left)
	return true
}

// extendAll brings all the files to their sizes, or leaves them as they were. It needs mu.
func (r *room) extendAll(checkpointSize, logSize int64) (err error) {
	for i, name := range []string{r.next[checkpointKind], r.next[segmentKind], r.checkpoint} {
		file, openErr := openOrCreate(r.dir, name)
		if openErr != nil {
			return openErr
		}
		defer file.Close()
		from, sizeErr := file.Size()
		if sizeErr != nil {
			return sizeErr
		}
		size := []int64{checkpointSize, logSize, checkpointSize}[i]
		if from >= size || i == 1 && name != spareName(segmentKind) { // a log that is in use grows by itself
			continue
		}
		defer func() {
			if err != nil {
				_ = file.Truncate(from) // zeros that stay do no harm
			}
		}()
		if err = allocate(file, from, size); err != nil {
			return err
		}
	}
	return nil
}

func openOrCreate(dir Dir, name string) (File, error) {
	file, err := dir.Open(name)
	if errors.Is(err, fs.ErrNotExist) && strings.HasSuffix(name, spareSuffix) {
		return dir.Create(name)
	}
	return file, err
}

// lockedFile is a spare that is being written while keep may extend it.
type lockedFile struct {
	File
	mu *sync.Mutex
}

func (f lockedFile) WriteAt(b []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.File.WriteAt(b, offset)
}

// create makes a file with these frames out of the spare of its kind. The file appears whole and
// durable, or not at all. It returns where the frames end, and takes mu.
func (r *room) create(id fileID, frames iter.Seq2[frame, error]) (end int64, err error) {
	r.mu.Lock()
	file, err := openOrCreate(r.dir, spareName(id.kind))
	r.mu.Unlock()
	if err != nil {
		return 0, err
	}
	if end, err = writeFrames(lockedFile{file, &r.mu}, id, frames); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return 0, err
	}
	r.mu.Lock()
	if err = r.dir.Rename(spareName(id.kind), id.String()); err == nil {
		r.next[id.kind] = id.String()
	}
	r.mu.Unlock()
	if err != nil {
		return 0, err
	}
	return end, r.dir.Sync()
}

// recycle follows a checkpoint that is durable, whose frames stop at end. Of the files that it has
// replaced, one of each kind becomes the spare and the rest are removed. It takes mu.
func (r *room) recycle(checkpoint fileID, end, live int64) error {
	size := r.withHeadroom(live) * 9 / 8
	r.mu.Lock()
	r.checkpoint = checkpoint.String()
	r.mu.Unlock()
	r.shrink(checkpoint.String(), max(end, size))
	names, err := r.dir.List()
	for _, name := range names {
		whole, isTemp := strings.CutSuffix(name, tempSuffix)
		switch id, ok := parseID(whole); {
		case !ok || id.number >= checkpoint.number && !isTemp:
		case slices.Contains(names, spareName(id.kind)):
			r.shrink(name, 0)
			err = errors.Join(err, r.dir.Remove(name))
		default:
			r.shrink(name, r.sizeOf(id.kind, size))
			err = errors.Join(err, r.dir.Rename(name, spareName(id.kind)))
			names = append(names, spareName(id.kind))
		}
	}
	return err
}

// shrink cuts a file down to a size, a step at a time. If that fails, the file only takes more room. It takes mu.
func (r *room) shrink(name string, to int64) {
	file, err := r.dir.Open(name)
	if err != nil {
		return
	}
	defer file.Close()
	step := func() (more bool) {
		r.mu.Lock()
		defer r.mu.Unlock()
		size, err := file.Size()
		return err == nil && size > to && file.Truncate(max(size-2*ioStep, to)) == nil && size-2*ioStep > to
	}
	for step() {
		time.Sleep(5 * time.Millisecond) // real time, as it is for the disk
	}
}
