package events

import "sync"

// ID identifies an event within a shard. Seq counts up without gaps. Mark tells
// apart two histories with the same counts, as after a restart or a failover.
type ID struct{ Mark, Seq uint64 }

// Limits bounds each shard's buffer. The newest event is kept whatever its size.
type Limits struct {
	Count int
	Bytes int64
}

// Feed is the recent events of a namespace, in one log per shard.
type Feed struct {
	limits Limits

	mu      sync.Mutex // guards the fields below
	logs    []log
	changed chan struct{} // closed by the next event; nil while nobody waits
}

type log struct {
	before  ID // of the event that precedes entries
	entries []entry
	bytes   int64
}

type entry struct {
	id    ID
	event *Event
}

// NewFeed returns a feed whose shards start after ID{mark, 0}.
func NewFeed(shards int, mark uint64, limits Limits) *Feed {
	f := &Feed{limits: limits, logs: make([]log, shards)}
	for i := range f.logs {
		f.logs[i].before.Mark = mark
	}
	return f
}

func (l *log) last() ID {
	if n := len(l.entries); n > 0 {
		return l.entries[n-1].id
	}
	return l.before
}

// after returns the entries that follow id, and false if id is not in the log.
func (l *log) after(id ID) ([]entry, bool) {
	if id == l.before {
		return l.entries, true
	}
	if i := id.Seq - l.before.Seq - 1; i < uint64(len(l.entries)) && l.entries[i].id == id {
		return l.entries[i+1:], true
	}
	return l.entries, false
}

// Publish adds the next event of a feed with one shard.
func (f *Feed) Publish(e *Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	last := f.logs[0].last()
	f.add(&f.logs[0], ID{last.Mark, last.Seq + 1}, e)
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
	l.entries = append(l.entries, entry{id, e})
	l.bytes += e.Size()
	for len(l.entries) > 1 && (len(l.entries) > f.limits.Count || l.bytes > f.limits.Bytes) {
		l.before = l.entries[0].id
		l.bytes -= l.entries[0].event.Size()
		l.entries[0] = entry{}
		l.entries = l.entries[1:]
	}
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}
