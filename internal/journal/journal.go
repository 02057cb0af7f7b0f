// Package journal keeps a state on disk as a checkpoint and the entries that were appended
// since. It knows nothing of what they mean. docs/contributing/formats.md specifies the files.
package journal

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/benbjohnson/clock"
)

// Config is what a journal needs.
type Config struct {
	Dir Dir
	// SyncEvery, if positive, commits an entry once the system has it, and syncs that much later.
	SyncEvery time.Duration
	// Linger is how long, in real time, a commit is put off while nobody waits for it. That saves
	// syncs when many entries come that nobody does.
	Linger time.Duration
	// Salvage makes Read skip damage, which is otherwise its error.
	Salvage bool
	// Slack is how much garbage a small journal may have, and sets the scale of its
	// other sizes. Default: 2 MiB.
	Slack  int64
	Clock  clock.Clock
	Logger *slog.Logger
	// Recovered is called when entries are committed again after a failure.
	Recovered func()
}

// Journal is an open journal. Its owner must make the calls to Reserve, Append, SetLive and
// Status, and the cut of a State, one at a time. The others are safe at any time.
type Journal struct {
	config    Config
	tail      atomic.Pointer[segment] // where the next entry goes
	committed atomic.Uint64
	failure   atomic.Pointer[error] // the same pointer for as long as the same failure lasts
	refused   int64                 // what Reserve last found no room for, or 0 if there has been room since
	cramped   bool                  // that has been logged, and no file has grown since
	room      *room
	compactor compactor

	wake    chan struct{}
	wanted  chan struct{} // someone has begun to wait for a commit
	alarm   chan struct{} // asks the writer for a sync, or for another try
	stop    chan struct{}
	stopped chan error

	mu       sync.Mutex // guards the fields below
	appended uint64
	lastSize int64    // of a batch, as a guess at the next
	queue    []*batch // not committed yet
}

// batch is the entries of one commit.
type batch struct {
	frame
	upTo    uint64   // the number of its last entry
	then    []func() // for when it is committed
	next    *segment // if set, the batch ends its segment
	trim    bool     // that segment is to lose its zeros
	sync    bool     // it is synced even under SyncEvery
	closed  bool     // to further entries
	awaited bool     // by someone, so it does not linger
	placed  bool     // in its segment; this is the writer's
	done    chan struct{}
}

// largeEntry is the size from which an entry is kept rather than copied.
const largeEntry = 64 << 10

// Reserve makes sure that the disk has room for n bytes of entries, and for a compaction once the
// live data has grown by growth. Call it before a change, which can then be refused with nothing to
// undo. It also fails while Err does. If a compaction may free the room, it returns a channel with
// the error: wait for that without the lock that State takes, and try again.
func (j *Journal) Reserve(n, growth int64) (compacting <-chan struct{}, err error) {
	compacting = j.compacting()
	if err := j.Err(); IsFull(err) {
		return compacting, err
	} else if err != nil {
		return nil, err
	}
	tail := j.tail.Load()
	allocated := tail.allocated.Load()
	if err = j.makeRoom(n, growth); err == nil {
		if tail.allocated.Load() > allocated {
			j.noteRoom()
		} else if growth > 0 {
			j.refused = 0
		}
		return nil, nil
	}
	// A new log helps if this one is mostly used, or if the entries would fit only into an empty one.
	used, fit := tail.planned.Load(), allocated-tail.margin()-n
	if compacting == nil && (used >= allocated/2 || used > fit && fit > tail.margin()) {
		j.startCompaction()
		compacting = j.compacting()
	}
	if compacting == nil {
		if !j.cramped {
			j.config.Logger.Error("the journal cannot grow, so writes are refused", "error", err)
		}
		j.refused, j.cramped = max(n, growth, 1), true
	}
	return compacting, err
}

// Fits reports whether there is room for a compaction once the live data has grown by that much.
func (j *Journal) Fits(growth int64) bool {
	return !IsFull(j.room.keep(j.compactor.live.Load() + growth))
}

// Headroom is how much growth to add to that of a change which can be refused, for the sake of those that cannot.
func (j *Journal) Headroom() int64 { return j.config.Slack / 16 }

// makeRoom lets the log grow only into room that a compaction does not need.
func (j *Journal) makeRoom(n, growth int64) error {
	tail := j.tail.Load()
	size := tail.planned.Load() + tail.margin() + n
	if growth > 0 || size > tail.allocated.Load() {
		if err := j.room.keep(j.compactor.live.Load() + growth); err != nil {
			return err
		}
	}
	return tail.grow(size)
}

func (j *Journal) noteRoom() {
	if j.cramped {
		j.config.Logger.Info("the journal has room again")
	}
	j.refused, j.cramped = 0, false
}

// IsFull reports whether an error is for want of disk space.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

// Append queues an entry, which a crash keeps whole or not at all. Entries are numbered from 1.
// If then is not nil, it runs just before the entry counts as committed,
// and must not block. The entry goes on in rest, which is not copied. The caller must use neither
// any more, but may fill the buffer that is returned.
func (j *Journal) Append(entry, rest []byte, then func()) (spare []byte) {
	j.tail.Load().planned.Add(int64(len(entry) + len(rest)))
	j.mu.Lock()
	defer j.mu.Unlock()
	b := j.openBatch()
	if then != nil {
		b.then = append(b.then, then)
	}
	j.appended++
	b.upTo = j.appended
	if len(entry) >= largeEntry || len(rest) > 0 {
		b.parts = append(b.parts, entry, rest, nil)
		return nil
	}
	end := &b.parts[len(b.parts)-1]
	*end = append(*end, entry...)
	return entry[:0]
}

// openBatch needs mu.
func (j *Journal) openBatch() *batch {
	if n := len(j.queue); n > 0 && !j.queue[n-1].closed {
		return j.queue[n-1]
	}
	b := &batch{frame: frame{parts: [][]byte{make([]byte, headerSize, headerSize+j.lastSize)}}, upTo: j.appended, done: make(chan struct{})}
	j.queue = append(j.queue, b)
	signal(j.wake)
	return b
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Committed returns the number of the last entry that a crash would keep.
func (j *Journal) Committed() uint64 { return j.committed.Load() }

// Wait returns when an entry that has been appended is committed. If it fails, the entry stays
// queued: it is committed once the disk works again, unless the process ends first.
func (j *Journal) Wait(ctx context.Context, entry uint64) error {
	if j.Committed() >= entry {
		return nil
	}
	return j.await(ctx, func(b *batch) bool { return j.Committed() < entry && b.upTo >= entry })
}

// await waits until no queued batch matches.
func (j *Journal) await(ctx context.Context, match func(*batch) bool) error {
	for {
		done, err := j.watch(match)
		if done == nil {
			return err
		}
		select {
		case <-done:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// watch returns a channel that is closed when the first queued batch that matches is committed or
// has failed. It returns none if there is no such batch, or the journal is failing. It takes mu.
func (j *Journal) watch(match func(*batch) bool) (<-chan struct{}, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	i := slices.IndexFunc(j.queue, match)
	if i < 0 {
		return nil, nil
	} else if err := j.Err(); err != nil {
		return nil, err
	}
	j.queue[i].awaited = true
	signal(j.wanted)
	return j.queue[i].done, nil
}

// Err returns the failure that keeps entries from being committed, or nil. The journal tries
// again every second.
func (j *Journal) Err() error {
	if err := j.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Status is a journal's figures.
type Status struct {
	Up                             bool // it commits, and has room
	Bytes                          int64
	Compactions, FailedCompactions uint64
}

// Status looks for room again if there was none.
func (j *Journal) Status() Status {
	// One write that is too large for the disk does not count for long.
	if n := min(j.refused, j.config.Slack/2); n > 0 && j.Err() == nil && j.makeRoom(n, n) == nil {
		j.noteRoom()
	}
	return Status{j.Err() == nil && j.refused == 0, j.size(), j.compactor.finished.Load(), j.compactor.failed.Load()}
}

// Close stops compacting, syncs all entries, and marks the stop as clean. Nothing may be appended any more.
func (j *Journal) Close() error {
	j.StopCompacting()
	close(j.stop)
	return <-j.stopped
}
