package journal

import (
	"cmp"
	"errors"
	"runtime"
	"slices"
	"time"

	"github.com/benbjohnson/clock"
)

// writer is the goroutine that commits batches. What is appended while it is busy with one makes the next.
type writer struct {
	*Journal
	segment *segment

	timer *clock.Timer // for the next sync, or the next try after a failure; nil if neither is owed

	// A sync under SyncEvery runs beside the writes.
	syncing    chan error // nil while none runs
	syncingFor int        // that many frames
	syncDue    bool

	waiting bool // for a checkpoint, to commit what the log cannot
	removed bool // a file has been, which has been logged
}

const (
	retryEvery = time.Second
	// Frames are kept until they are synced. A sync starts early at the first of these sizes,
	// and is waited for at the second.
	syncEarlyAt, maxUnsynced = 16 << 20, 64 << 20
)

func (w *writer) run() {
	for {
		var err error
		select {
		case <-w.stop:
			w.stopped <- w.finish()
			return
		case <-w.wake:
			if w.Err() != nil || w.waiting {
				continue
			}
			w.linger()
			runtime.Gosched() // so that those who are about to append share this commit
		case result := <-w.syncing:
			err = w.endSync(result)
		case <-w.alarm:
			w.clearAlarm()
			w.syncDue, w.waiting = true, false
			if w.Err() != nil {
				err = w.retry()
			}
		}
		if err == nil {
			err = w.work()
		}
		if err != nil && !w.leaveToCheckpoint(err) {
			w.fail(err)
		}
	}
}

func mendedByCheckpoint(err error) bool { return IsFull(err) || errors.Is(err, errRemoved) }

// leaveToCheckpoint starts a compaction if the log is full or gone, and reports whether to wait for that rather than fail.
func (w *writer) leaveToCheckpoint(err error) bool {
	if !mendedByCheckpoint(err) {
		return false
	} else if errors.Is(err, errRemoved) && !w.removed {
		w.config.Logger.Error("THE JOURNAL'S FILES HAVE BEEN REMOVED: they are written anew, if their directory is still there", "dir", w.config.Dir.Path(""))
		w.removed = true
	}
	if w.waiting = w.startCompaction() && w.Err() == nil; w.waiting && w.awaitSync() == nil && w.config.SyncEvery > 0 {
		_ = w.segment.noteSync(w.segment.written, w.segment.file.Sync()) // what is committed already must not wait that long
	}
	return w.waiting
}

// linger waits until someone wants a batch that is queued, or Config.Linger has passed.
func (w *writer) linger() {
	if w.config.Linger == 0 {
		return
	}
	var late <-chan time.Time
	for !w.awaited() {
		if late == nil {
			late = time.After(w.config.Linger)
		}
		select {
		case <-w.wanted:
		case <-late:
			return
		}
	}
}

// awaited takes mu.
func (w *writer) awaited() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.queue) == 0 || slices.ContainsFunc(w.queue, func(b *batch) bool { return b.awaited })
}

// work commits the next batch, if there is one, and sees to the syncs.
func (w *writer) work() error {
	if b := w.take(); b != nil {
		if err := w.commit(b); err != nil {
			return err
		}
	}
	s := w.segment
	switch unsynced := s.end - s.synced; {
	case w.superseded(): // and the batch that ends it is queued
		return nil
	case !s.dirty():
		w.syncDue = false
	case unsynced > maxUnsynced:
		return w.sync()
	case w.syncing == nil && (w.syncDue || unsynced > syncEarlyAt):
		result := make(chan error, 1)
		w.syncing, w.syncingFor, w.syncDue = result, s.written, false
		go func() { result <- s.file.Sync() }()
	}
	return w.recordSync()
}

// take closes the oldest batch, and returns it or nil. It takes mu.
func (w *writer) take() *batch {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.queue) == 0 {
		return nil
	}
	w.queue[0].closed = true
	return w.queue[0]
}

// busy takes mu.
func (w *writer) busy() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.queue) > 0
}

// write may be repeated after a failure.
func (w *writer) write(b *batch) error {
	s := w.segment
	if !b.placed {
		b.placed = true
		s.add(b.frame)
		if b.next != nil {
			s.add(lastFrame())
		}
	}
	if err := s.write(); err != nil {
		return err
	}
	if w.config.SyncEvery > 0 && !b.sync {
		w.setAlarm(w.config.SyncEvery)
	} else if err := w.sync(); err != nil {
		return err
	}
	return w.checkFiles()
}

// superseded reports whether a checkpoint has all the entries of the writer's segment.
func (w *writer) superseded() bool { return w.segment.id.number < w.compactor.checkpoint.Load() }

// commit writes a batch, unless a checkpoint has its entries already, and tells those who wait.
func (w *writer) commit(b *batch) error {
	s := w.segment
	if !w.superseded() {
		if err := w.write(b); err != nil {
			return err
		}
	}
	if b.next != nil {
		_, _ = w.awaitSync(), s.file.Close() // it is synced, or of no more use
		w.segment, w.removed = b.next, false
	}
	for _, then := range b.then {
		then()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.committed.Store(b.upTo)
	close(b.done)
	w.lastSize = min(b.len()-headerSize, largeEntry)
	w.queue = slices.Delete(w.queue, 0, 1)
	if len(w.queue) > 0 {
		signal(w.wake)
	}
	return nil
}

// sync returns when all frames are on disk.
func (w *writer) sync() error {
	s := w.segment
	if err := w.awaitSync(); err != nil {
		return err
	}
	if err := s.write(); err != nil {
		return err
	}
	return s.noteSync(s.written, s.file.Sync())
}

func (w *writer) awaitSync() error {
	if w.syncing == nil {
		return nil
	}
	return w.endSync(<-w.syncing)
}

func (w *writer) endSync(result error) error {
	w.syncing = nil
	return w.segment.noteSync(w.syncingFor, result)
}

// recordSync writes an empty frame if no other is about to say how far the file is synced.
// Damage to the last entries would otherwise pass for a torn write.
func (w *writer) recordSync() error {
	s := w.segment
	if s.recorded == s.synced || w.busy() {
		return nil
	}
	s.add(emptyFrame())
	return s.write()
}

// setAlarm leaves an alarm that is set already as it is.
func (w *writer) setAlarm(after time.Duration) {
	if w.timer == nil {
		w.timer = w.config.Clock.AfterFunc(after, func() { signal(w.alarm) })
	}
}

func (w *writer) clearAlarm() {
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
}

// fail sets the next try, and then tells those who wait.
func (w *writer) fail(err error) {
	_ = w.awaitSync() // the next try syncs anyway
	w.clearAlarm()
	w.setAlarm(retryEvery)
	if w.Err() == nil {
		w.config.Logger.Error("THE JOURNAL CANNOT BE WRITTEN: writes are refused, and timeouts wait", "error", err)
	}
	if last := w.Err(); last == nil || last.Error() != err.Error() {
		w.failure.Store(&err)
	}
	w.wakeAll()
}

// wakeAll tells those who wait of the failure. It takes mu.
func (w *writer) wakeAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, b := range w.queue {
		close(b.done)
		b.done = make(chan struct{})
	}
}

// drain commits and syncs everything.
func (w *writer) drain() error {
	for b := w.take(); b != nil; b = w.take() {
		if err := w.commit(b); err != nil {
			return err
		}
	}
	return w.sync()
}

func (w *writer) retry() error {
	if err := cmp.Or(w.drain(), w.checkFiles()); err != nil {
		return err
	}
	w.failure.Store(nil)
	w.config.Logger.Info("the journal can be written again")
	w.config.Recovered()
	return nil
}

func (w *writer) finish() error {
	err := cmp.Or(w.drain(), w.checkFiles())
	if err == nil {
		_ = w.recordSync() // the entries are safe without it, and without the mark
		if err := touch(w.config.Dir, closedAt{w.segment.id.number, w.segment.synced}.String()); err != nil {
			w.config.Logger.Warn("cannot mark the journal as closed, so the next start takes this stop for a crash", "error", err)
		}
	}
	_ = w.awaitSync()
	w.clearAlarm()
	failure := cmp.Or(err, errClosed)
	w.failure.Store(&failure)
	w.wakeAll()
	for _, b := range w.queue { // nobody appends any more
		if b.next != nil {
			_ = b.next.file.Close() // it has no entries
		}
	}
	return errors.Join(err, w.segment.file.Close())
}
