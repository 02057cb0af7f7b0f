// Package journal keeps a state on disk as a checkpoint and the entries that were appended
// since. It knows nothing of what they mean. docs/contributing/formats.md specifies the files.
package journal

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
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
	cramped   bool                  // that has been logged, and there has been little room since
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
	sync    bool     // it is synced even under SyncEvery
	closed  bool     // to further entries
	awaited bool     // by someone, so it does not linger
	placed  bool     // in its segment; this is the writer's
	done    chan struct{}
}

// largeEntry is the size from which an entry is kept rather than copied.
const largeEntry = 64 << 10

// Reserve makes sure that a checkpoint will have room once the live data has grown by growth, or else for a change that
// adds nothing, that the log has room for n bytes. That is enough, since a checkpoint commits whatever the log has
// no room for. Call it before a change, which can then be refused with nothing to undo. It also fails while Err does. If a compaction may free
// the room, it returns a channel with the error: wait for that without the lock that State takes, and try again.
func (j *Journal) Reserve(n, growth int64) (compacting <-chan struct{}, err error) {
	compacting = j.compacting()
	if err := j.Err(); mendedByCheckpoint(err) {
		return compacting, err
	} else if err != nil {
		return nil, err
	}
	tail := j.tail.Load()
	used, allocated := tail.planned.Load(), tail.allocated.Load()
	if growth <= 0 && (used+n+headerSize <= allocated || j.room.holds(j.compactor.least.Load())) {
		return nil, nil
	} else if err = j.room.keep(j.compactor.least.Load() + growth); err == nil {
		if growth > 0 {
			j.noteRoom()
		}
		return nil, nil
	}
	if compacting == nil && used >= allocated/2 { // which frees what the log has grown by
		j.startCompaction()
		compacting = j.compacting()
	}
	if compacting == nil {
		if !j.cramped {
			j.config.Logger.Error("the journal cannot grow, so writes are refused", "error", err)
		}
		j.refused, j.cramped = max(growth, 1), true
	}
	return compacting, err
}

// Fits reports whether there is room for a checkpoint once the live data has grown by that much.
func (j *Journal) Fits(growth int64) bool {
	return !IsFull(j.room.keep(j.compactor.least.Load() + growth))
}

// Covered returns how large a checkpoint has its room already.
func (j *Journal) Covered() int64 { return j.room.covers.Load() }

// Headroom is how much growth to add to that of a client's write, so that timeouts still have room when writes no longer do.
func (j *Journal) Headroom() int64 { return j.config.Slack / 16 }

// noteRoom leaves the disk cramped while it has only a little, so that one which stays about full is logged once.
func (j *Journal) noteRoom() {
	if j.refused = 0; j.cramped && j.Fits(4*j.Headroom()) {
		j.config.Logger.Info("the journal has room again")
		j.cramped = false
	}
}

// IsFull reports whether an error is for want of disk space.
func IsFull(err error) bool { return isFullOn(runtime.GOOS, err) }

func isFullOn(system string, err error) bool {
	// Windows has numbers of its own: ERROR_HANDLE_DISK_FULL, ERROR_DISK_FULL, ERROR_FILE_TOO_LARGE and ERROR_DISK_QUOTA_EXCEEDED.
	var errno syscall.Errno
	return err != nil && errors.As(err, &errno) && (errno == syscall.ENOSPC || errno == syscall.EDQUOT || errno == syscall.EFBIG ||
		system == "windows" && slices.Contains([]syscall.Errno{39, 112, 223, 1295}, errno))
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

// Check has the files written anew if one has been removed, and waits for that. Each commit does so too.
func (j *Journal) Check() {
	if j.Err() == nil && j.checkFiles() != nil {
		_ = j.syncAll() // which logs a failure
	}
}

var errRemoved = errors.New("its files have been removed")

// checkFiles looks for the files by their names, since one that is open can still be written after its removal.
func (j *Journal) checkFiles() error {
	for {
		tail, checkpoint := j.tail.Load(), j.compactor.checkpoint.Load()
		if j.config.Dir.Has(tail.id.String()) && j.config.Dir.Has(fileID{checkpoint, checkpointKind}.String()) {
			return nil
		} else if tail == j.tail.Load() && checkpoint == j.compactor.checkpoint.Load() { // or a compaction has replaced them
			return errRemoved
		}
	}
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
	if n := min(j.refused, j.config.Slack/2); n > 0 && j.Err() == nil && j.Fits(n) {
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
