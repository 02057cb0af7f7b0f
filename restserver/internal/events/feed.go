package events

import (
	"slices"
	"sync"
)

// ID identifies an event within a shard. Seq counts up without gaps. Mark tells
// apart two histories with the same counts, as after a restart or a failover.
type ID struct {
	Mark uint64 `json:"mark"`
	Seq  uint64 `json:"seq"`
}

// Limits bounds each shard's buffer. The newest event is kept whatever its size.
type Limits struct {
	Count int
	Bytes int64
}

// Feed is the recent events of a namespace, in one log per shard.
type Feed struct {
	limits Limits
	mark   uint64 // of what Publish adds

	mu      sync.Mutex // guards the fields below
	logs    []log
	changed chan struct{} // closed by the next event; nil while nobody waits
}

type log struct {
	before  ID // of the event that precedes entries
	entries []Entry
	bytes   int64
}

// Entry is an event with its ID.
type Entry struct {
	ID    ID
	Event *Event
}

// NewFeed returns a feed whose shards start after ID{mark, 0}.
func NewFeed(shards int, mark uint64, limits Limits) *Feed {
	f := &Feed{limits: limits, mark: mark, logs: make([]log, shards)}
	for i := range f.logs {
		f.logs[i].before.Mark = mark
	}
	return f
}

func (l *log) last() ID {
	if n := len(l.entries); n > 0 {
		return l.entries[n-1].ID
	}
	return l.before
}

// after returns the entries that follow id, and false if id is not in the log.
func (l *log) after(id ID) ([]Entry, bool) {
	if id == l.before {
		return l.entries, true
	}
	if i := id.Seq - l.before.Seq - 1; i < uint64(len(l.entries)) && l.entries[i].ID == id {
		return l.entries[i+1:], true
	}
	return l.entries, false
}

// Publish adds the next event of a feed with one shard.
func (f *Feed) Publish(e *Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.add(&f.logs[0], ID{f.mark, f.logs[0].last().Seq + 1}, e)
}

// History is the buffer of a feed with one shard.
type History struct {
	Before  ID // of the event that precedes Entries
	Entries []Entry
}

// History returns a copy.
func (f *Feed) History() History {
	f.mu.Lock()
	defer f.mu.Unlock()
	return History{f.logs[0].before, slices.Clone(f.logs[0].entries)}
}

// Resume makes another feed's history this one's, so that its readers can go on here. Later
// events have this feed's own mark, since that history may have been continued before.
func (f *Feed) Resume(h History) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.logs[0] = log{before: h.Before}
	for _, e := range h.Entries {
		f.add(&f.logs[0], e.ID, e.Event)
	}
}

// Mirror adds an event that was numbered elsewhere. If it is not the next in
// its shard, the readers there get a gap.
func (f *Feed) Mirror(shard int, id ID, e *Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	l := &f.logs[shard]
	if id.Seq != l.last().Seq+1 {
		*l = log{before: ID{0, id.Seq - 1}}
	}
	f.add(l, id, e)
}

func (f *Feed) add(l *log, id ID, e *Event) {
	l.entries = append(l.entries, Entry{id, e})
	l.bytes += e.Size()
	for len(l.entries) > 1 && (len(l.entries) > f.limits.Count || l.bytes > f.limits.Bytes) {
		l.before = l.entries[0].ID
		l.bytes -= l.entries[0].Event.Size()
		l.entries[0] = Entry{}
		l.entries = l.entries[1:]
	}
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}
