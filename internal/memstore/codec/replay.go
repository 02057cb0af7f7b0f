package codec

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Replay adds up a journal's records. It applies no rule and no limit. It passes over a record
// whose item or delivery is absent, as after a salvage.
type Replay struct {
	snapshot   state.Snapshot
	items      ItemList
	deliveries map[string]*filed
	filed      int
	holds      map[string]heldObject
	subject    object.Entry
}

type filed struct {
	state.Delivery
	order int
}

type heldObject struct {
	state.Hold
	id uint64
}

// NewReplay starts from nothing.
func NewReplay() *Replay {
	empty := state.Snapshot{Sources: map[string]string{}, Events: &events.History{}}
	return &Replay{snapshot: empty, deliveries: map[string]*filed{}, holds: map[string]heldObject{}}
}

// Add takes whole entries, and keeps no reference to them.
func (p *Replay) Add(entries []byte) error {
	for r := (decoder{rest: entries}); len(r.rest) > 0; {
		kind := r.take(1)[0]
		if !p.record(kind, &r) {
			return fmt.Errorf("a record has the unknown kind %q", kind)
		} else if r.bad {
			return fmt.Errorf("a record of kind %q is malformed", kind)
		}
	}
	return nil
}

func (p *Replay) record(kind byte, r *decoder) (known bool) {
	switch s := &p.snapshot; kind {
	case startRecord:
		s.LastVersion, s.Events = max(s.LastVersion, r.uint()), &events.History{Before: r.eventID()}
	case sourceRecord:
		if name, text := r.string(), r.string(); name == reachedName {
			s.Reached, _ = time.Parse(time.RFC3339Nano, text)
		} else {
			s.Sources[name] = text
		}
	case itemRecord, writeRecord:
		if e := r.item(); !r.bad {
			if p.items.Add(e); kind == writeRecord {
				p.items.catchUp() // so that the value before it is freed
			}
			s.LastVersion = max(s.LastVersion, e.Value.Version)
		}
	case touchRecord:
		key, deadline, ttl, hooks := r.terms()
		if e := p.items.find(key); e != nil && !r.bad {
			e.Deadline = deadline
			e.Value.Set(ttl, hooks)
		}
	case leaveRecord:
		p.subject = p.take(r.borrowed())
	case flushRecord:
		p.items = ItemList{}
		clear(p.holds)
	case subjectRecord:
		p.subject = r.item()
	case eventRecord:
		id, eventType, hook, cause := r.eventID(), r.eventType(), r.string(), r.string()
		if p.subject.Value != nil && !r.bad {
			addEvent(s.Events, id, p.subject, eventType, hook, cause)
		}
	case deliveryRecord:
		d := state.Delivery{Item: p.subject, Label: r.label(), Type: r.eventType(), State: stateOf(r.bool()), Error: r.string(), Due: r.time()}
		if p.filed++; p.subject.Value != nil && !r.bad {
			p.deliveries[d.ID] = &filed{d, p.filed}
		}
	case updateRecord:
		d := cmp.Or(p.deliveries[r.borrowed()], &filed{})
		d.Attempts, d.Error, d.Due = r.below(math.MaxInt32), r.string(), r.time()
	case forgetRecord:
		id := r.borrowed()
		p.subject = cmp.Or(p.deliveries[id], &filed{}).Item
		delete(p.deliveries, id)
	case holdRecord:
		key, h := r.string(), heldObject{id: r.id(), Hold: state.Hold{Held: true, Released: r.bool()}}
		if r.bool() {
			h.Verdict, h.Author = store.Verdict{TTL: r.duration(), Keep: r.bool()}, r.label()
		}
		p.holds[key] = h
	case endHoldRecord:
		delete(p.holds, r.borrowed())
	default:
		return false
	}
	return true
}

func stateOf(failed bool) state.DeliveryState {
	if failed {
		return state.Failed
	}
	return state.Waiting
}

func (r *decoder) terms() (key string, deadline time.Time, ttl time.Duration, hooks store.Hooks) {
	return r.borrowed(), r.time(), r.duration(), store.Hooks{OnTimeout: r.borrowed(), OnKickout: r.borrowed()}
}

func (r *decoder) item() object.Entry {
	key, deadline, ttl, hooks := r.terms()
	id, item := r.id(), store.Item{Key: key, Deadline: deadline, Version: r.uint()}
	if code := r.below(len(object.CommonTypes) + 1); code > 0 {
		item.ContentType = object.CommonTypes[code-1]
	} else {
		item.ContentType = r.borrowed()
	}
	if item.Data = r.bytes(); r.bad {
		return object.Entry{}
	}
	e := object.Clone(item, ttl, hooks)
	e.Value.ID = id
	return e
}

// take removes the key's item, and returns it.
func (p *Replay) take(key string) (taken object.Entry) {
	if e := p.items.find(key); e != nil {
		taken, e.Value = *e, nil
	}
	return taken
}

// addEvent starts the history afresh after a hole, so that subscribers get a gap.
func addEvent(h *events.History, id events.ID, subject object.Entry, eventType, hook, cause string) {
	if id.Seq != h.Before.Seq+uint64(len(h.Entries))+1 {
		*h = events.History{Before: events.ID{Seq: id.Seq - 1}}
	}
	e := state.EventOf(eventType, subject)
	e.Hook, e.Error = hook, cause
	h.Entries = append(h.Entries, events.Entry{ID: id, Event: e})
}

// Snapshot ends the replay.
func (p *Replay) Snapshot() *state.Snapshot {
	s := p.snapshot
	items := p.items
	items.index = nil
	s.Items = append(s.Items, items.All)
	for _, d := range slices.SortedFunc(maps.Values(p.deliveries), func(a, b *filed) int { return a.order - b.order }) {
		saved := state.SavedDelivery{Delivery: d.Delivery}
		if h := p.holds[d.Item.Key]; h.id == d.Item.Value.ID && d.Type == events.Timeout {
			saved.Hold = h.Hold
		}
		s.Deliveries = append(s.Deliveries, saved)
	}
	return &s
}
