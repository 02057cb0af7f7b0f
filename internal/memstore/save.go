package memstore

import (
	"context"
	"io"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/internal/store"
)

// saved is the value of one line of a backup. The first line has only Start. Then
// come the deliveries, the events if it is a last backup, and the items.
type saved struct {
	Data        []byte `json:"data,omitzero"`
	ContentType string `json:"contentType,omitzero"`
	ID          uint64 `json:"id,string,omitzero"`
	Version     uint64 `json:"version,omitzero"`
	OnTimeout   string `json:"onTimeout,omitzero"`
	OnKickout   string `json:"onKickout,omitzero"`

	Delivery *savedDelivery `json:"delivery,omitzero"`
	Event    *savedEvent    `json:"event,omitzero"`
	Start    *savedStart    `json:"start,omitzero"`
}

type savedStart struct {
	LastVersion uint64     `json:"lastVersion"`
	EventsAfter *events.ID `json:"eventsAfter,omitzero"`
	Journaled   bool       `json:"journaled,omitzero"`
}

func (v saved) isItem() bool { return v.Delivery == nil && v.Event == nil && v.Start == nil }

type savedDelivery struct {
	ID       string    `json:"id"`
	Type     string    `json:"type"`
	Hook     string    `json:"hook"`
	Own      bool      `json:"own,omitzero"`
	Attempts int       `json:"attempts,omitzero"`
	Error    string    `json:"error,omitzero"`
	Failed   bool      `json:"failed,omitzero"`
	Due      time.Time `json:"due,omitzero"` // of the next attempt, if that has to wait

	// The item's hold. An embedded struct would have each line of a backup read back as a check.
	Held     bool          `json:"held,omitzero"`
	Released bool          `json:"released,omitzero"` // its room is not reserved
	Verdict  store.Verdict `json:"verdict,omitzero"`  // of the item's other webhook
	Author   label         `json:"author,omitzero"`
}

type savedEvent struct {
	ID    events.ID `json:"id"`
	Type  string    `json:"type"`
	Hook  string    `json:"hook,omitzero"`
	Error string    `json:"error,omitzero"`
}

type record = snapshot.Record[string, saved]

func recordOf(e entry, d *savedDelivery) record {
	o, v, hooks := e.Value, e.Value.value(), e.Value.ownHooks()
	r := record{Key: e.Key, Deadline: e.Deadline, Value: saved{
		Data: v.Data, ContentType: v.ContentType, ID: o.id, Version: o.version, OnTimeout: hooks.OnTimeout, OnKickout: hooks.OnKickout, Delivery: d,
	}}
	if ttl := o.ownTTL(); ttl != cacher.Forever {
		r.TTL = ttl
	}
	return r
}

// Save streams the store as it is at one moment, while requests go on.
func (s *Store) Save(w io.Writer) error {
	var m moment
	var start savedStart
	var seen uint64
	items := s.list(func() {
		m = s.moment(s.frozen)
		start.LastVersion, start.Journaled, seen = m.lastVersion, s.log != nil, s.log.seen()
		if s.frozen {
			start.EventsAfter = &m.history.Before
		}
	})
	s.settle(context.Background(), seen) // a backup is worth most when the journal's disk is failing
	sortLines(m.deliveries)
	_, err := snapshot.Write(w, m.taken, true, func(yield func(record) bool) {
		if !yield(record{Value: saved{Start: &start}}) {
			return
		}
		for _, d := range m.deliveries {
			if !yield(recordOf(d.entry, &d.savedDelivery)) {
				return
			}
		}
		for _, entry := range m.history.Entries {
			e := entry.Event
			value := saved{Data: e.Data, ContentType: e.ContentType, Event: &savedEvent{entry.ID, e.Type, e.Hook, e.Error}}
			if !yield(record{Key: e.Key, Deadline: e.Deadline, Value: value}) {
				return
			}
		}
		for e := range items {
			if !yield(recordOf(e, nil)) {
				return
			}
		}
	})
	return err
}
