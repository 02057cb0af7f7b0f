// Package codec writes and reads a store's state: as the records of a journal, and as a backup.
// docs/contributing/formats.md specifies both. Both are read into a state.Snapshot, and a
// checkpoint and a backup are written from one.
package codec

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

// The kinds of record. Events and deliveries are about the subject. That is the item or delivery
// that left last, so a timeout does not write its value again.
const (
	startRecord    = 'V'
	sourceRecord   = 'P'
	itemRecord     = 'I' // of a checkpoint, so the key is new
	writeRecord    = 'W'
	touchRecord    = 'T'
	leaveRecord    = 'L'
	flushRecord    = 'F'
	subjectRecord  = 'S'
	eventRecord    = 'E'
	deliveryRecord = 'D'
	updateRecord   = 'U'
	forgetRecord   = 'G'
	holdRecord     = 'H'
	endHoldRecord  = 'X'
)

// reachedName stands in a file's place in a sourceRecord that has state.Snapshot.Reached. A release that knows no such
// time passes that over, where a new kind of record would stop its start.
const reachedName = "/reached"

// The most that an item, and an event, take besides their key, their value and the names of their webhooks.
const (
	RecordBytes = 44
	EventBytes  = 64
)

// eventTypes has the indexes that stand for them.
var eventTypes = [...]string{events.Timeout, events.Kickout, events.HookFailed}

// Encoder makes one entry of a journal.
type Encoder struct {
	Bytes   []byte
	subject *object.Object
}

// Add appends a change. id is for one that publishes an event.
func (w *Encoder) Add(c state.Change, id events.ID) {
	switch d := c.Delivery; c.Kind {
	case state.Written:
		w.item(writeRecord, c.Item)
	case state.Touched:
		w.tag(touchRecord).terms(c.Item)
	case state.Removed, state.Left:
		w.tag(leaveRecord).string(c.Item.Key).subject = c.Item.Value
	case state.Flushed:
		w.tag(flushRecord)
	case state.Published:
		w.about(c.Item).tag(eventRecord).eventID(id).eventType(c.Event.Type).string(c.Event.Hook).string(c.Event.Error)
	case state.Filed:
		w.about(c.Item).tag(deliveryRecord).label(d.Label).eventType(d.Type).bool(d.State == state.Failed).string(d.Error).time(d.Due)
	case state.Postponed:
		w.tag(updateRecord).string(d.ID).uint(uint64(d.Attempts)).string(d.Error).time(d.Due)
	case state.Forgotten:
		w.tag(forgetRecord).string(d.ID).subject = c.Item.Value
	case state.Held:
		h := c.Hold
		w.tag(holdRecord).string(c.Item.Key).id(c.Item.Value.ID).bool(h.Released).bool(h.Verdict.TTL != 0)
		if h.Verdict.TTL != 0 {
			w.duration(h.Verdict.TTL).bool(h.Verdict.Keep).label(h.Author)
		}
	case state.HoldEnded:
		w.tag(endHoldRecord).string(c.Item.Key)
	case state.Reached:
		w.tag(sourceRecord).string(reachedName).string(c.Time.UTC().Format(time.RFC3339Nano))
	}
}

func (w *Encoder) item(kind byte, e object.Entry) {
	v := e.Value.Value()
	code := slices.Index(object.CommonTypes[:], v.ContentType) + 1
	if w.tag(kind).terms(e).id(e.Value.ID).uint(e.Value.Version).uint(uint64(code)); code == 0 {
		w.string(v.ContentType)
	}
	w.string(object.AsString(v.Data))
}

func (w *Encoder) terms(e object.Entry) *Encoder {
	hooks := e.Value.Hooks()
	return w.string(e.Key).time(object.Deadline(e)).duration(e.Value.TTL()).string(hooks.OnTimeout).string(hooks.OnKickout)
}

// about makes e the subject.
func (w *Encoder) about(e object.Entry) *Encoder {
	if w.subject != e.Value {
		w.item(subjectRecord, e)
		w.subject = e.Value
	}
	return w
}

// subjectOf stands in for the item that an event is about.
func subjectOf(e *events.Event) object.Entry {
	return object.Entry{Key: e.Key, Value: object.Wrap(store.Value{Data: e.Data, ContentType: e.ContentType}), Deadline: e.Deadline}
}

// Checkpoint returns a snapshot with events as entries, each of which is valid until the next.
func Checkpoint(s *state.Snapshot) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var w Encoder
		next := func() bool {
			entry := w.Bytes
			w = Encoder{Bytes: entry[:0]}
			return yield(entry)
		}
		w.tag(startRecord).uint(s.LastVersion).eventID(s.Events.Before)
		for _, name := range slices.Sorted(maps.Keys(s.Sources)) {
			w.tag(sourceRecord).string(name).string(s.Sources[name])
		}
		if !s.Reached.IsZero() {
			w.Add(state.Change{Kind: state.Reached, Time: s.Reached}, events.ID{})
		}
		more := next()
		for i := 0; more && i < len(s.Deliveries); i, more = i+1, next() {
			d := &s.Deliveries[i]
			if w.Add(state.Change{Kind: state.Filed, Item: d.Item, Delivery: &d.Delivery}, events.ID{}); d.Held {
				w.Add(state.Change{Kind: state.Held, Item: d.Item, Hold: &d.Hold}, events.ID{})
			}
		}
		for i := 0; more && i < len(s.Events.Entries); i, more = i+1, next() {
			e := s.Events.Entries[i]
			w.Add(state.Change{Kind: state.Published, Item: subjectOf(e.Event), Event: e.Event}, e.ID)
		}
		if more {
			s.All(func(e object.Entry) bool { w.item(itemRecord, e); return next() })
		}
	}
}
