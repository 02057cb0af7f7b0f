package journal

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"
)

// State returns entries that add up to the whole state at one moment, at which it must call cut.
// Each need be valid only until the next. They must be the same each time that they are asked for.
type State func(cut func()) iter.Seq[[]byte]

// compactor replaces the files with a checkpoint, in the background.
//
// It starts when they pass 1.5 times the live data plus the slack, or when the disk is full.
// Throttle lets them reach twice the live data and three times the slack.
type compactor struct {
	state State
	slack int64
	stop  chan struct{}
	wg    sync.WaitGroup

	live             atomic.Int64  // how large a checkpoint would be; changed under mu
	least            atomic.Int64  // the same, without what the owner leaves out of one if there is no room
	older            atomic.Int64  // the bytes in files before the tail
	checkpoint       atomic.Uint64 // the number of the last that is durable
	finished, failed atomic.Uint64
	running          atomic.Pointer[compaction]
	owed             atomic.Bool // Compact has been called since the last checkpoint was begun
	unwritten        *draft      // of a compaction that has failed; it belongs to the one that runs

	mu       sync.Mutex // guards the fields below
	estimate int64      // the owner's, of a checkpoint's size
	// The last checkpoint's size, and the estimate for it.
	lastSize, lastEstimate int64
	busy                   bool // it runs, waits for another try, or is closed
	timer                  *clock.Timer
	pause                  time.Duration // after the last failure
}

type compaction struct {
	limit int64 // of the files, past which writes wait for it
	over  chan struct{}
}

// draft is a checkpoint to be written. Its log is in use already.
type draft struct {
	id       fileID
	entries  iter.Seq[[]byte]
	estimate int64
	switched chan struct{} // closed when the writer has let go of the log before
}

const defaultSlack = 2 << 20

// errNoRoom is for a compaction that was not begun, so that another try costs next to nothing.
var errNoRoom = errors.New("there is no room for a checkpoint")

func (j *Journal) size() int64 { return j.compactor.older.Load() + j.tail.Load().planned.Load() }

// SetLive tells the journal how large a checkpoint would be now, at most, and how much of that it could do without. Call it after each Append.
func (j *Journal) SetLive(estimate, optional int64) {
	c := &j.compactor
	c.least.Store(estimate - optional)
	c.mu.Lock()
	grown := estimate > c.estimate
	c.estimate = estimate
	c.correct()
	c.mu.Unlock()
	if grown {
		_ = j.room.keep(c.live.Load()) // Reserve reports a lack of room
	}
	j.compactIfDue()
}

// correct raises an estimate that proved too low, which would start one compaction after another. It needs mu.
func (c *compactor) correct() {
	share := min(float64(c.estimate+1)/float64(c.lastEstimate+1), 1)
	c.live.Store(max(c.estimate, int64(share*float64(c.lastSize))))
}

func (j *Journal) compactIfDue() {
	if c := &j.compactor; c.owed.Load() || j.size() > c.live.Load()*3/2+c.slack {
		j.startCompaction()
	}
}

// MakeWay compacts if an entry of this size would break the bound on the files. Call it as Compact.
func (j *Journal) MakeWay(size int64) {
	if c := &j.compactor; size > c.slack && j.size()+size > 2*max(c.live.Load(), size)+c.slack {
		j.Compact()
	}
}

// Compact writes a checkpoint of the state as it is now, or later. If that fails, it is tried
// again in the background. Call it without the lock that State takes.
func (j *Journal) Compact() {
	await := func() {
		if over := j.compacting(); over != nil {
			<-over
		}
	}
	j.compactor.owed.Store(true)
	await()
	j.compactIfDue()
	await()
}

// compacting returns a channel that is closed when the running compaction ends, or nil if none runs.
func (j *Journal) compacting() <-chan struct{} {
	if running := j.compactor.running.Load(); running != nil {
		return running.over
	}
	return nil
}

// startCompaction does nothing if one runs, or waits for another try. It reports whether one runs now, and takes the compactor's mu.
func (j *Journal) startCompaction() bool {
	c := &j.compactor
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.busy {
		return c.running.Load() != nil
	}
	c.busy = true
	running := &compaction{max(j.size(), 2*c.live.Load()+c.slack) + 2*c.slack, make(chan struct{})}
	c.running.Store(running)
	c.wg.Go(func() {
		j.afterCompaction(j.compact())
		j.compactIfDue()
		signal(j.alarm) // for a writer that waits
		close(running.over)
	})
	return true
}

// afterCompaction takes the compactor's mu.
func (j *Journal) afterCompaction(err error) {
	c := &j.compactor
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running.Store(nil)
	if c.closed() {
		return
	} else if err == nil {
		c.finished.Add(1)
		c.busy, c.pause = false, 0
		return
	}
	c.failed.Add(1)
	if !errors.Is(err, errNoRoom) || c.pause == 0 {
		j.config.Logger.Error("the journal cannot be compacted, and will be tried again; nothing is lost", "error", err)
	}
	if c.pause = min(max(2*c.pause, time.Second), time.Minute); errors.Is(err, errNoRoom) {
		c.pause = time.Second
	}
	c.timer = j.config.Clock.AfterFunc(c.pause, func() {
		c.mu.Lock()
		c.busy = c.closed()
		c.mu.Unlock()
		j.startCompaction()
	})
}

// compact tries a checkpoint that has failed again, since a new one would take another log. The exception is one that did not fit.
func (j *Journal) compact() (err error) {
	c := &j.compactor
	if c.unwritten == nil {
		if c.unwritten, err = j.beginCheckpoint(); err != nil {
			return err
		}
	}
	d := c.unwritten
	size, err := j.room.create(d.id, checkpointFrames(d.entries, c.stop))
	if err == nil || IsFull(err) || errors.Is(err, errClosed) {
		c.unwritten = nil
	}
	if err != nil {
		return err
	}
	c.checkpoint.Store(d.id.number)
	signal(j.alarm)
	<-d.switched
	c.noteCheckpoint(size, d.estimate)
	j.config.Logger.Debug("journal compacted", "bytes", size)
	j.recycle(d.id.number, size, c.live.Load())
	return nil
}

func (j *Journal) beginCheckpoint() (*draft, error) {
	c := &j.compactor
	c.owed.Store(false)
	if err := j.room.prepare(c.live.Load(), c.least.Load()); IsFull(err) {
		return nil, fmt.Errorf("%w: %w", errNoRoom, err)
	} else if err != nil {
		return nil, err
	}
	next, err := j.room.createSegment(j.tail.Load().id.number + 1)
	if err != nil {
		return nil, err
	}
	d := &draft{id: fileID{next.id.number, checkpointKind}, switched: make(chan struct{})}
	d.entries = c.state(func() { d.estimate = j.cut(next, d.switched) })
	return d, nil
}

// recycle turns the files that a checkpoint has replaced into the room for the next.
func (j *Journal) recycle(checkpoint uint64, size, live int64) {
	if err := j.room.recycle(fileID{checkpoint, checkpointKind}, size, live); err != nil {
		j.config.Logger.Warn("cannot remove the journal's old files", "error", err)
	}
	if !j.config.Dir.Has(startedName) {
		_ = touch(j.config.Dir, startedName) // the entries are safe without it
	}
	_ = j.room.renew(j.compactor.live.Load(), j.compactor.least.Load()) // Reserve reports a lack of room
}

// noteCheckpoint takes the compactor's mu.
func (c *compactor) noteCheckpoint(size, estimate int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastSize, c.lastEstimate = size, estimate
	c.correct()
	c.older.Store(size)
}

// cut sends later entries to the next segment, and closes switched once the writer is there. It
// takes the compactor's mu, and the journal's.
func (j *Journal) cut(next *segment, switched chan<- struct{}) (estimate int64) {
	c := &j.compactor
	c.mu.Lock()
	defer c.mu.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	b := j.openBatch()
	b.closed, b.sync, b.next = true, true, next
	b.then = append(b.then, func() { close(switched) })
	c.older.Add(j.tail.Swap(next).planned.Load())
	return c.estimate
}

// syncAll returns when all that has been appended is on disk. It takes mu.
func (j *Journal) syncAll() error {
	j.mu.Lock()
	last := j.openBatch()
	last.sync = true
	j.mu.Unlock()
	return j.await(context.Background(), func(b *batch) bool { return b == last })
}

// Throttle returns a channel while entries outrun a compaction, and otherwise nil. Wait for it
// before a change, without the lock that State takes.
func (j *Journal) Throttle() <-chan struct{} {
	if running := j.compactor.running.Load(); running != nil && j.size() > running.limit {
		return running.over
	}
	return nil
}

func (c *compactor) closed() bool {
	select {
	case <-c.stop:
		return true
	default:
		return false
	}
}

// StopCompacting gives up any compaction, and returns when State is no longer in use. Call it
// before the state is torn down, or a checkpoint could keep the ruins.
func (j *Journal) StopCompacting() {
	c := &j.compactor
	c.mu.Lock()
	if !c.closed() {
		close(c.stop)
	}
	c.busy = true
	if c.timer != nil {
		c.timer.Stop()
	}
	c.mu.Unlock()
	c.wg.Wait()
}
