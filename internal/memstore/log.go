package memstore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/store"
)

// changeLog puts the store's changes into its journal. Each method does nothing on nil, which
// is the log of a store without a journal. Those that take a change need mu and the gate.
type changeLog struct {
	journal *journal.Journal
	records encoder // of the entry that the current step makes
	rest    []byte  // of that entry, if it is a restore
	events  int     // that it has staged
	uncommitted
}

// end appends the step's entry, and reports whether there was one.
func (l *changeLog) end(feed *events.Feed) bool {
	if len(l.records.buf) == 0 {
		return false
	}
	var reveal func()
	if n := l.events; n > 0 {
		reveal = func() { feed.Reveal(n) }
	}
	l.records, l.rest, l.events = encoder{buf: l.journal.Append(l.records.buf, l.rest, reveal)}, nil, 0
	l.last++
	l.prune(l.journal.Committed())
	return true
}

func (l *changeLog) wrote(e, was entry) {
	if l != nil {
		l.records.item(writeRecord, e)
		l.note(e.Key, was)
	}
}

func (l *changeLog) touched(e, was entry) {
	if l != nil {
		l.records.touch(e)
		l.note(e.Key, was)
	}
}

func (l *changeLog) removed(key string, was entry) {
	if l != nil {
		l.records.leave(entry{Key: key})
		l.note(key, was)
	}
}

func (l *changeLog) departed(d departure) {
	if l == nil {
		return
	}
	l.records.leave(d.entry)
	if d.kind == events.Kickout { // an overdue item is absent, crash or not
		l.note(d.Key, d.entry)
	}
}

func (l *changeLog) flushed(old *contents) {
	if l != nil {
		l.records.tag(flushRecord)
		l.noteReplacement(old)
	}
}

// restoring encodes the items that end the next entry. It needs only mu, so reads go on.
func (l *changeLog) restoring(items []entry, size int64) {
	if l == nil || len(items) == 0 {
		return
	}
	w := encoder{buf: make([]byte, 0, size)}
	for _, e := range items {
		w.item(writeRecord, e)
	}
	l.rest = w.buf
}

// restored follows flushed, for an item that is overdue.
func (l *changeLog) restored(e entry) {
	if l != nil {
		l.records.item(writeRecord, e)
	}
}

func (l *changeLog) staged(id events.ID, e *events.Event, o *object) {
	l.records.event(id, e, o)
	l.events++
}

func (l *changeLog) filed(d *delivery) {
	if l != nil {
		l.records.delivery(d.subject(), d.saved())
		d.logged = l.last + 1
	}
}

func (l *changeLog) updated(d *delivery) {
	if l != nil {
		l.records.update(d.saved())
		d.logged = l.last + 1
	}
}

func (l *changeLog) forgot(d *delivery) {
	if l != nil {
		l.records.forget(d.subject(), d.ID)
	}
}

func (l *changeLog) held(key string, h *hold) {
	if l != nil {
		l.records.hold(key, h.saved())
	}
}

func (l *changeLog) endedHold(key string) {
	if l != nil {
		l.records.endHold(key)
	}
}

// reserve makes room for that many bytes more in the step's entry. It needs mu, as do throttle and seen.
func (l *changeLog) reserve(n int64) error {
	if l == nil {
		return nil
	}
	return refusal(l.journal.Reserve(int64(len(l.records.buf)) + n))
}

func (l *changeLog) throttle() <-chan struct{} {
	if l == nil {
		return nil
	}
	return l.journal.Throttle()
}

// seen returns the last entry.
func (l *changeLog) seen() uint64 {
	if l == nil {
		return 0
	}
	return l.last
}

// failing returns the error that writes get while the journal commits nothing.
func (l *changeLog) failing() error {
	if l == nil {
		return nil
	}
	return refusal(l.journal.Err())
}

// wait returns when an entry is committed, or the journal is failing. It must be called without a lock.
func (l *changeLog) wait(entry uint64) error {
	if l == nil {
		return nil
	}
	return refusal(l.journal.Wait(context.Background(), entry))
}

// errInDoubt is for a change that has been made, but not committed.
var errInDoubt = fmt.Errorf("%w: the journal failed during this request, which may yet take effect", store.ErrUnavailable)

func (l *changeLog) waitForWrite(entry uint64) error {
	if l.wait(entry) != nil {
		return errInDoubt
	}
	return nil
}

// refusal turns the journal's error into one for clients, who are not told its paths.
func refusal(err error) error {
	if err == nil {
		return nil
	} else if journal.IsFull(err) {
		return store.ErrDiskFull
	}
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	return fmt.Errorf("%w: the journal cannot be written: %w", store.ErrUnavailable, err)
}
