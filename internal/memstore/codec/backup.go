package codec

import (
	"cmp"
	"io"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/internal/store"
)

// line is the value of one line of a backup. The first has only Start. Then come the deliveries,
// the events if it has them, and the items.
type line struct {
	Data        []byte `json:"data,omitzero"`
	ContentType string `json:"contentType,omitzero"`
	ID          uint64 `json:"id,string,omitzero"`
	Version     uint64 `json:"version,omitzero"`
	OnTimeout   string `json:"onTimeout,omitzero"`
	OnKickout   string `json:"onKickout,omitzero"`

	Delivery *deliveryLine `json:"delivery,omitzero"`
	Event    *eventLine    `json:"event,omitzero"`
	Start    *Start        `json:"start,omitzero"`
}

type record = snapshot.Record[string, line]

// Start is the first line of a backup, from version 2 on.
type Start struct {
	LastVersion uint64     `json:"lastVersion"`
	EventsAfter *events.ID `json:"eventsAfter,omitzero"`
	Journaled   bool       `json:"journaled,omitzero"` // the store had a journal
}

type deliveryLine struct {
	state.SavedDelivery
	Failed bool `json:"failed,omitzero"`
}

type eventLine struct {
	ID    events.ID `json:"id"`
	Type  string    `json:"type"`
	Hook  string    `json:"hook,omitzero"`
	Error string    `json:"error,omitzero"`
}

func recordOf(e object.Entry, d *deliveryLine, event *eventLine) record {
	o, v, hooks := e.Value, e.Value.Value(), e.Value.Hooks()
	r := record{Key: e.Key, Deadline: object.Deadline(e), Value: line{v.Data, v.ContentType, o.ID, o.Version, hooks.OnTimeout, hooks.OnKickout, d, event, nil}}
	if o.TTL() != cacher.Forever {
		r.TTL = o.TTL()
	}
	return r
}

// WriteBackup streams a snapshot.
func WriteBackup(w io.Writer, s *state.Snapshot, taken time.Time, journaled bool) error {
	start, history := Start{LastVersion: s.LastVersion, Journaled: journaled}, cmp.Or(s.Events, &events.History{})
	if s.Events != nil {
		start.EventsAfter = &history.Before
	}
	_, err := snapshot.Write(w, taken, snapshot.Options{Extended: true, Tested: true}, func(yield func(record) bool) {
		more := yield(record{Value: line{Start: &start}})
		for _, d := range s.Deliveries {
			d.Due = d.Due.UTC()
			more = more && yield(recordOf(d.Item, &deliveryLine{d, d.State == state.Failed}, nil))
		}
		for _, e := range history.Entries {
			more = more && yield(recordOf(subjectOf(e.Event), nil, &eventLine{e.ID, e.Event.Type, e.Event.Hook, e.Event.Error}))
		}
		s.All(func(e object.Entry) bool { return more && yield(recordOf(e, nil, nil)) })
	})
	return err
}

// ReadBackup returns a backup's snapshot, but streams its items to a function. They may be used only
// if there is no error.
func ReadBackup(r io.Reader, item func(object.Entry)) (*state.Snapshot, error) {
	s := &state.Snapshot{Events: &events.History{}}
	err := snapshot.ReadWith(r, new(itemParser).parse, func(_ time.Time, r record) {
		v := r.Value
		e := object.Clone(store.Item{Key: r.Key, Value: store.Value{Data: v.Data, ContentType: v.ContentType}, Deadline: r.Deadline, Version: v.Version},
			cmp.Or(r.TTL, cacher.Forever), store.Hooks{OnTimeout: v.OnTimeout, OnKickout: v.OnKickout})
		switch e.Value.ID = v.ID; {
		case v.Start != nil:
			s.LastVersion, s.Events.Before = v.Start.LastVersion, *cmp.Or(v.Start.EventsAfter, &events.ID{})
		case v.Event != nil:
			addEvent(s.Events, v.Event.ID, e, v.Event.Type, v.Event.Hook, v.Event.Error)
		case v.Delivery != nil:
			v.Delivery.Item, v.Delivery.Released = e, v.Delivery.Released || v.Version == 0 // version 1 reserved no room
			v.Delivery.State = stateOf(v.Delivery.Failed)
			s.Deliveries = append(s.Deliveries, v.Delivery.SavedDelivery)
		default:
			item(e)
		}
	})
	if s.Events.Before == (events.ID{}) && len(s.Events.Entries) == 0 {
		s.Events = nil
	}
	return s, err
}

// ReadStart reads only the start of a backup. It returns the zero Start if there is none.
func ReadStart(r io.Reader) (start Start) {
	_ = snapshot.Read(io.LimitReader(r, 1<<10), func(_ time.Time, r record) { start = *cmp.Or(r.Value.Start, &start) })
	return start
}
