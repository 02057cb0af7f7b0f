package memstore

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// image is the state that a journal's records add up to. It applies no rule and no limit.
// It passes over a record whose item or delivery is absent, as after a salvage.
type image struct {
	items       []entry        // in write order; those that have left have no Value
	index       map[string]int // of items; nil until a record needs it
	deliveries  map[string]*deliveryLine
	filed       uint64
	holds       map[string]savedHold
	history     events.History
	lastVersion uint64
	takenIn     map[string]string
	subject     entry
}

func newImage() *image {
	return &image{deliveries: map[string]*deliveryLine{}, holds: map[string]savedHold{}, takenIn: map[string]string{}}
}

func (m *image) replay(entries []byte) error {
	r := decoder{rest: entries}
	for len(r.rest) > 0 {
		kind := r.take(1)[0]
		if !m.replayOnItems(kind, &r) && !m.replayOnDeliveries(kind, &r) && !m.replayOnRest(kind, &r) {
			return fmt.Errorf("a record has the unknown kind %q", kind)
		}
		if r.bad {
			return fmt.Errorf("a record of kind %q is malformed", kind)
		}
	}
	return nil
}

// replayOnItems reports whether the record is one of its own, as do the other two.
func (m *image) replayOnItems(kind byte, r *decoder) bool {
	switch kind {
	case itemRecord, writeRecord:
		e := r.item()
		if r.bad {
			break
		}
		if kind == writeRecord || m.index != nil {
			m.take(e.Key)
			m.index[e.Key] = len(m.items)
		}
		m.items, m.lastVersion = append(m.items, e), max(m.lastVersion, e.Value.version)
	case touchRecord:
		key, deadline, ttl, hooks := r.terms()
		if e := m.find(key); e != nil && !r.bad {
			e.Deadline = deadline
			e.Value.set(ttl, hooks)
		}
	case leaveRecord:
		m.subject = m.take(r.borrowed())
	case flushRecord:
		m.items, m.index = nil, nil
		clear(m.holds)
	case subjectRecord:
		m.subject = r.item()
	default:
		return false
	}
	return true
}

func (r *decoder) terms() (key string, deadline time.Time, ttl time.Duration, hooks store.Hooks) {
	return r.borrowed(), r.time(), r.duration(), store.Hooks{OnTimeout: r.borrowed(), OnKickout: r.borrowed()}
}

func (r *decoder) item() entry {
	key, deadline, ttl, hooks := r.terms()
	id, version := r.id(), r.uint()
	var v store.Value
	if code := r.below(len(commonTypes) + 1); code > 0 {
		v.ContentType = commonTypes[code-1]
	} else {
		v.ContentType = r.borrowed()
	}
	v.Data = r.bytes()
	if r.bad {
		return entry{}
	}
	e := borrowedEntry(key, v, version, ttl, hooks)
	e.Value.id, e.Deadline = id, deadline
	return e
}

func (m *image) find(key string) *entry {
	if m.index == nil {
		m.index = make(map[string]int, len(m.items))
		for i, e := range m.items {
			m.index[e.Key] = i
		}
	}
	if i, found := m.index[key]; found {
		return &m.items[i]
	}
	return nil
}

// take removes the key's item, and returns it.
func (m *image) take(key string) (taken entry) {
	if e := m.find(key); e != nil {
		delete(m.index, key)
		taken, *e = *e, entry{}
	}
	return taken
}

func (m *image) replayOnDeliveries(kind byte, r *decoder) bool {
	switch kind {
	case deliveryRecord:
		l := r.label()
		d := savedDelivery{ID: l.ID, Hook: l.Hook, Own: l.Own, Attempts: l.Attempts, Type: r.eventType(), Failed: r.bool(), Error: r.string(), Due: r.time()}
		if m.subject.Value != nil && !r.bad {
			m.filed++
			m.deliveries[d.ID] = &deliveryLine{m.subject, d, m.filed}
		}
	case updateRecord:
		d := cmp.Or(m.deliveries[r.borrowed()], &deliveryLine{})
		d.Attempts, d.Error, d.Due = r.below(math.MaxInt32), r.string(), r.time()
	case forgetRecord:
		id := r.borrowed()
		m.subject = cmp.Or(m.deliveries[id], &deliveryLine{}).entry
		delete(m.deliveries, id)
	case holdRecord:
		key, h := r.string(), savedHold{id: r.id(), released: r.bool()}
		if r.bool() {
			h.verdict, h.author = store.Verdict{TTL: r.duration(), Keep: r.bool()}, r.label()
		}
		m.holds[key] = h
	case endHoldRecord:
		delete(m.holds, r.borrowed())
	default:
		return false
	}
	return true
}

func (m *image) replayOnRest(kind byte, r *decoder) bool {
	switch kind {
	case startRecord:
		m.lastVersion, m.history = max(m.lastVersion, r.uint()), events.History{Before: r.eventID()}
	case prewarmRecord:
		name := r.string()
		m.takenIn[name] = r.string()
	case eventRecord:
		id, eventType, hook, cause := r.eventID(), r.eventType(), r.string(), r.string()
		if m.subject.Value != nil && !r.bad {
			e := eventOf(eventType, m.subject)
			e.Hook, e.Error = hook, cause
			m.addEvent(id, e)
		}
	default:
		return false
	}
	return true
}

// addEvent starts the history afresh after a hole, so that subscribers get a gap.
func (m *image) addEvent(id events.ID, e *events.Event) {
	if id.Seq != m.history.Before.Seq+uint64(len(m.history.Entries))+1 {
		m.history = events.History{Before: events.ID{Seq: id.Seq - 1}}
	}
	m.history.Entries = append(m.history.Entries, events.Entry{ID: id, Event: e})
}

// fill uses the image up.
func (m *image) fill(d *Draft) {
	m.index = nil
	d.lastVersion, d.history, d.takenIn = m.lastVersion, &m.history, m.takenIn
	for _, e := range m.items {
		if e.Value != nil {
			d.add(e)
		}
	}
	slices.SortStableFunc(d.contents.left, func(a, b departure) int { return a.Deadline.Compare(b.Deadline) })
	for _, line := range m.deliveries {
		if h, held := m.holds[line.Key]; held && h.id == line.Value.id && line.Type == events.Timeout {
			line.setHold(h)
		}
		d.deliveries = append(d.deliveries, *line)
	}
	sortLines(d.deliveries)
}
