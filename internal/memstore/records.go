package memstore

import (
	"slices"

	"github.com/cacherkit/cacherkit/internal/events"
)

// The kinds of record in a journal's entries, which docs/journal.md specifies. Records state
// results rather than requests, so that they replay the same under any settings, at any time.
//
// Events and deliveries are about the subject. That is the item or delivery that left last, so
// a timeout does not write its value again.
const (
	startRecord    = 'V'
	prewarmRecord  = 'P'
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

// Besides keys and values, the records of an operation seldom take more than recordRoom, nor
// one of an item more than itemRoom.
const recordRoom, itemRoom = 512, 64

// eventTypes has the indexes that stand for them.
var eventTypes = [...]string{events.Timeout, events.Kickout, events.HookFailed}

// encoder makes one entry.
type encoder struct {
	buf     []byte
	subject *object
}

func (w *encoder) start(lastVersion uint64, eventsAfter events.ID) {
	w.tag(startRecord)
	w.uint(lastVersion)
	w.eventID(eventsAfter)
}

func (w *encoder) prewarm(name, hash string) {
	w.tag(prewarmRecord)
	w.string(name)
	w.string(hash)
}

func (w *encoder) item(kind byte, e entry) {
	w.tag(kind)
	w.terms(e)
	w.id(e.Value.id)
	w.uint(e.Value.version)
	v := e.Value.value()
	code := slices.Index(commonTypes[:], v.ContentType) + 1
	w.uint(uint64(code))
	if code == 0 {
		w.string(v.ContentType)
	}
	w.string(asString(v.Data))
}

func (w *encoder) touch(e entry) {
	w.tag(touchRecord)
	w.terms(e)
}

func (w *encoder) terms(e entry) {
	w.string(e.Key)
	w.time(e.Deadline)
	w.duration(e.Value.ownTTL())
	hooks := e.Value.ownHooks()
	w.string(hooks.OnTimeout)
	w.string(hooks.OnKickout)
}

func (w *encoder) leave(e entry) {
	w.tag(leaveRecord)
	w.string(e.Key)
	w.subject = e.Value
}

// about makes e the subject.
func (w *encoder) about(e entry) {
	if w.subject != e.Value {
		w.item(subjectRecord, e)
		w.subject = e.Value
	}
}

func (w *encoder) event(id events.ID, e *events.Event, o *object) {
	w.about(entry{Key: e.Key, Value: o, Deadline: e.Deadline})
	w.tag(eventRecord)
	w.eventID(id)
	w.eventType(e.Type)
	w.string(e.Hook)
	w.string(e.Error)
}

func (w *encoder) delivery(subject entry, d savedDelivery) {
	w.about(subject)
	w.tag(deliveryRecord)
	w.label(label{d.ID, d.Hook, d.Own, d.Attempts})
	w.eventType(d.Type)
	w.bool(d.Failed)
	w.string(d.Error)
	w.time(d.Due)
}

func (w *encoder) update(d savedDelivery) {
	w.tag(updateRecord)
	w.string(d.ID)
	w.uint(uint64(d.Attempts))
	w.string(d.Error)
	w.time(d.Due)
}

func (w *encoder) forget(subject entry, id string) {
	w.tag(forgetRecord)
	w.string(id)
	w.subject = subject.Value
}

func (w *encoder) hold(key string, h savedHold) {
	w.tag(holdRecord)
	w.string(key)
	w.id(h.id)
	w.bool(h.released)
	w.bool(h.verdict.TTL != 0)
	if h.verdict.TTL != 0 {
		w.duration(h.verdict.TTL)
		w.bool(h.verdict.Keep)
		w.label(h.author)
	}
}

func (w *encoder) endHold(key string) {
	w.tag(endHoldRecord)
	w.string(key)
}
