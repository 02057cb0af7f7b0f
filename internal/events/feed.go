package events

import (
	"cmp"
	"math"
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
	stretch stretch
}

// stretch raises the limits of a feed with one shard, for a burst of events.
type stretch struct {
	Limits
	last uint64 // the Seq at which the burst was over, or 0 if that is not known yet
	read bool   // a reader has taken an event of the burst since Relax looked
}

type log struct {
	before  ID // of the event that precedes entries
	entries []Entry
	bytes   int64
	staged  int // how many of the last entries are hidden from readers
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

func (l *log) last() ID { return l.lastOf(l.entries) }

func (l *log) visible() []Entry { return l.entries[:len(l.entries)-l.staged] }

func (l *log) lastOf(entries []Entry) ID {
	if n := len(entries); n > 0 {
		return entries[n-1].ID
	}
	return l.before
}

// after returns the visible entries that follow id, and false if id is not in the log.
func (l *log) after(id ID) ([]Entry, bool) {
	entries := l.visible()
	if id == l.before {
		return entries, true
	}
	if i := id.Seq - l.before.Seq - 1; i < uint64(len(entries)) && entries[i].ID == id {
		return entries[i+1:], true
	}
	return entries, false
}

// Publish adds the next event of a feed with one shard.
func (f *Feed) Publish(e *Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.add(&f.logs[0], ID{f.mark, f.logs[0].last().Seq + 1}, e)
}

// Stage is Publish, but hides the event until Reveal. The limits do not count it until then.
func (f *Feed) Stage(e *Event) ID {
	f.mu.Lock()
	defer f.mu.Unlock()
	l := &f.logs[0]
	id := ID{f.mark, l.last().Seq + 1}
	l.entries = append(l.entries, Entry{id, e})
	l.staged++
	return id
}

// Reveal shows the oldest n staged events.
func (f *Feed) Reveal(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	l := &f.logs[0]
	for _, e := range l.entries[len(l.visible()):][:n] {
		l.bytes += e.Event.Size()
	}
	l.staged -= n
	f.grown(l)
}

// Size returns what the visible events of a feed with one shard count against the limits.
func (f *Feed) Size() (count int, bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.logs[0].visible()), f.logs[0].bytes
}

// History is the buffer of a feed with one shard.
type History struct {
	Before  ID // of the event that precedes Entries
	Entries []Entry
}

// Excess returns by how much a history, which may be nil, is over the limits.
func (l Limits) Excess(h *History) Limits {
	if h == nil {
		return Limits{}
	}
	var bytes int64
	for _, e := range h.Entries {
		bytes += e.Event.Size()
	}
	return Limits{max(len(h.Entries)-l.Count, 0), max(bytes-l.Bytes, 0)}
}

// History returns a copy, with the staged events.
func (f *Feed) History() *History {
	f.mu.Lock()
	defer f.mu.Unlock()
	return &History{f.logs[0].before, slices.Clone(f.logs[0].entries)}
}

// Resume makes another feed's history this one's, so that its readers can go on here. Later
// events have this feed's own mark, since that history may have been continued before.
func (f *Feed) Resume(h *History) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.logs[0] = log{before: h.Before}
	for _, e := range h.Entries {
		f.add(&f.logs[0], e.ID, e.Event)
	}
}

// Stretch adds to the limits until Relax says otherwise. It is for a burst that comes before
// readers can, or faster than they can read.
func (f *Feed) Stretch(by Limits) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.stretch = stretch{Limits: Limits{f.stretch.Count + by.Count, f.stretch.Bytes + by.Bytes}}
}

// Relax takes the limits back, unless a reader has been at work on the burst since the last call, or
// since Stretch. It reports whether it did.
func (f *Feed) Relax() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.stretch.read {
		f.stretch.last, f.stretch.read = cmp.Or(f.stretch.last, f.logs[0].last().Seq), false
		return false
	}
	f.stretch = stretch{}
	f.grown(&f.logs[0])
	return true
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
	f.grown(l)
}

func (l *log) trim(to Limits) {
	for n := len(l.visible()); n > 1 && (n > to.Count || l.bytes > to.Bytes); n-- {
		l.before = l.entries[0].ID
		l.bytes -= l.entries[0].Event.Size()
		l.entries[0] = Entry{}
		l.entries = l.entries[1:]
	}
}

// grown applies the limits, and wakes the readers. It needs mu, as does add.
func (f *Feed) grown(l *log) {
	l.trim(Limits{f.limits.Count + min(f.stretch.Count, math.MaxInt-f.limits.Count), f.limits.Bytes + min(f.stretch.Bytes, math.MaxInt64-f.limits.Bytes)})
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}
