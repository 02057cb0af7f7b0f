package journal

import (
	"errors"
	"io/fs"
	"iter"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// room keeps the disk space that the next compaction needs, so that neither the log nor another
// program can take it. The space is in files: a compaction writes over a spare checkpoint and a
// spare log, and the two that it replaces become the next spares. For that, the current
// checkpoint is padded to the size of the spare one.
//
// A stop in the middle of a compaction leaves two logs in use and no spare one. For that, both
// checkpoint files have a reserve beyond what they cover, from which a small log can be made.
type room struct {
	dir    Dir
	slack  int64
	covers atomic.Int64 // the live data up to which the files need not grow

	mu         sync.Mutex        // guards the fields below, and is held to write, resize or rename their files
	checkpoint string            // the current one
	next       map[string]string // by kind: the spare, under its new name once a compaction has used it
}

func spareName(kind string) string { return kind + spareSuffix }

// withHeadroom returns the size that a checkpoint's file should have. The headroom is so that
// it seldom has to grow.
func (r *room) withHeadroom(live int64) int64 {
	return live + live/32 + min(2*live, r.slack/4) + r.slack/64
}

// spareLogFor returns the size of the spare log, given that of a checkpoint's file.
func (r *room) spareLogFor(checkpoint int64) int64 {
	return min(max(checkpoint/2, r.slack/32), r.slack)
}

func (r *room) reserve() int64 { return max(r.slack/32, 2*r.block()) }

// block is what the smallest log takes of the disk.
func (r *room) block() int64 { return min(max(r.slack/128, 2*firstFrame+2*headerSize), 4096) }

// keep makes sure that this much live data can be compacted. It takes mu.
func (r *room) keep(live int64) error {
	if live <= r.covers.Load() {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	size := r.withHeadroom(live)
	size, err := r.extendAll(size+r.reserve(), r.spareLogFor(size))
	if err != nil {
		size, err = r.extendAll(live+r.reserve(), r.spareLogFor(0))
	}
	if err == nil {
		r.covers.Store(size - r.reserve())
	}
	return err
}

// renew is for a time when no compaction is using the spares. It makes any that is missing, and gives what room there is
// first to the least live data and the reserve, then to the spare log, and then to all the live data. It takes mu.
func (r *room) renew(live, least int64) error {
	r.mu.Lock()
	r.next = map[string]string{checkpointKind: spareName(checkpointKind), segmentKind: spareName(segmentKind)}
	// The two differ if the reserve of one has been used.
	want := max(r.sizeOfFile(r.checkpoint), r.sizeOfFile(spareName(checkpointKind)), least+r.reserve())
	size, err := r.extendAll(want, r.block())
	if IsFull(err) {
		r.truncate(spareName(segmentKind), r.block())
	}
	for _, want := range []int64{want, least + r.reserve(), 0} {
		if IsFull(err) {
			size, err = r.extendAll(want, 0)
		}
	}
	if r.covers.Store(size - r.reserve()); IsFull(r.extendSpareLog(r.spareLogFor(size))) {
		_ = r.extendSpareLog(r.spareLogFor(0))
	}
	r.mu.Unlock()
	_ = r.keep(live) // Reserve reports a lack of room
	return err
}

// prepare is renew for a compaction that is about to begin, which may use the reserve. It takes mu.
func (r *room) prepare(live, least int64) error {
	if err := r.renew(live, least); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	size := r.sizeOfFile(spareName(checkpointKind))
	if size < least {
		return syscall.ENOSPC
	} else if size -= 2 * r.block(); size >= least && r.extendSpareLog(r.block()) != nil { // the file system may round what it frees
		r.truncate(spareName(checkpointKind), size)
		r.covers.Store(min(r.covers.Load(), size))
	}
	return r.extendSpareLog(r.block())
}

// holds reports whether a checkpoint of that size could be written, if need be with the reserve.
func (r *room) holds(size int64) bool { return size <= r.covers.Load()+r.reserve()/2 }

// truncate leaves a file that is no larger as it is. If it fails, the file only takes more room.
func (r *room) truncate(name string, size int64) {
	if file, err := r.dir.Open(name); err == nil {
		defer file.Close()
		if from, _ := file.Size(); from > size {
			_ = file.Truncate(size)
		}
	}
}

// extendAll brings all the files to their sizes, or leaves them as they were. It returns the size of the smaller
// checkpoint file. It needs mu, as does extendSpareLog.
func (r *room) extendAll(checkpointSize, logSize int64) (smaller int64, err error) {
	smaller = math.MaxInt64
	for _, name := range []string{r.next[checkpointKind], r.checkpoint} {
		file, openErr := openOrCreate(r.dir, name)
		if errors.Is(openErr, fs.ErrNotExist) && !strings.HasSuffix(name, spareSuffix) { // the next commit sees to that
			continue
		} else if openErr != nil {
			return 0, openErr
		}
		defer file.Close()
		from, sizeErr := file.Size()
		if sizeErr != nil {
			return 0, sizeErr
		}
		defer func() {
			if err != nil && from < checkpointSize {
				_ = file.Truncate(from) // zeros that stay do no harm
			}
		}()
		if err = extend(file, checkpointSize); err != nil {
			return 0, err
		}
		smaller = min(smaller, max(from, checkpointSize))
	}
	return smaller, r.extendSpareLog(logSize)
}

func (r *room) extendSpareLog(size int64) error {
	if r.next[segmentKind] != spareName(segmentKind) { // a log that is in use grows by itself
		return nil
	}
	file, err := openOrCreate(r.dir, spareName(segmentKind))
	if err != nil {
		return err
	}
	defer file.Close()
	return extend(file, size)
}

// extend makes a file at least that large, or leaves it as it is.
func extend(file File, size int64) error {
	from, err := file.Size()
	if err != nil || from >= size {
		return err
	} else if err = allocate(file, from, size); err != nil {
		_ = file.Truncate(from) // zeros that stay do no harm
	}
	return err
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
	if r.next[id.kind] == id.String() && r.dir.Has(id.String()) { // only the last step has failed
		defer r.mu.Unlock()
		return r.sizeOfFile(id.String()), r.dir.Sync()
	}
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
// replaced, a checkpoint becomes the spare, and the rest are removed. It takes mu.
func (r *room) recycle(checkpoint fileID, end, live int64) error {
	size, spare := r.withHeadroom(live)*9/8, spareName(checkpointKind)
	r.mu.Lock()
	if r.checkpoint != "" && r.checkpoint != checkpoint.String() && !r.dir.Has(spare) { // in one step, so that keep always has two files
		_ = r.dir.Rename(r.checkpoint, spare) // if it is still there, it is tried again below
	}
	r.checkpoint, r.next[checkpointKind] = checkpoint.String(), spare
	r.covers.Store(min(r.covers.Load(), size))
	r.mu.Unlock()
	r.shrink(checkpoint.String(), max(end, size+r.reserve()))
	r.shrink(spare, size+r.reserve())
	names, err := r.dir.List()
	for _, name := range names {
		whole, isTemp := strings.CutSuffix(name, tempSuffix)
		switch id, ok := parseID(whole); {
		case !ok || id.number >= checkpoint.number && !isTemp:
		case id.kind == segmentKind:
			err = errors.Join(err, r.retireLog(name, r.spareLogFor(size)))
		case r.dir.Has(spare):
			r.shrink(name, 0)
			err = errors.Join(err, r.dir.Remove(name))
		default:
			err = errors.Join(err, r.dir.Rename(name, spare))
		}
	}
	return err
}

// retireLog leaves the log's bytes as they are, since someone may be copying it, and a log that breaks off passes for one
// that a crash has torn. So the spare is a new file. Only on a full disk, where another program could take the
// room between the two, does the log become the spare itself. It takes mu.
func (r *room) retireLog(name string, spareSize int64) error {
	r.mu.Lock()
	r.next[segmentKind] = spareName(segmentKind)
	full := IsFull(r.extendSpareLog(r.spareLogFor(0)))
	r.mu.Unlock()
	if !full {
		return r.dir.Remove(name)
	}
	r.shrink(name, spareSize)
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.dir.Rename(name, spareName(segmentKind))
}

func (r *room) sizeOfFile(name string) (size int64) {
	if file, err := r.dir.Open(name); err == nil {
		defer file.Close()
		size, _ = file.Size()
	}
	return size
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
		if name == r.checkpoint || name == r.next[checkpointKind] { // keep may have promised more meanwhile
			to = max(to, r.covers.Load()+r.reserve())
		}
		size, err := file.Size()
		return err == nil && size > to && file.Truncate(max(size-2*ioStep, to)) == nil && size-2*ioStep > to
	}
	for step() {
		time.Sleep(5 * time.Millisecond) // real time, as it is for the disk
	}
}
