package memstore

import (
	"cmp"
	"io"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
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

	// The item's hold.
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

// deliveryLine is a delivery on its way to or from a backup.
type deliveryLine struct {
	entry
	savedDelivery
	seq uint64
}

type record = snapshot.Record[string, saved]

func recordOf(e entry, d *savedDelivery) record {
	o, hooks := e.Value, e.Value.ownHooks()
	r := record{Key: e.Key, Deadline: e.Deadline, Value: saved{
		Data: o.Data, ContentType: o.ContentType, ID: o.id, Version: o.version, OnTimeout: hooks.OnTimeout, OnKickout: hooks.OnKickout, Delivery: d,
	}}
	if ttl := o.ownTTL(); ttl != cacher.Forever {
		r.TTL = ttl
	}
	return r
}

// deliveryLines needs mu.
func (s *Store) deliveryLines() []deliveryLine {
	lines := make([]deliveryLine, 0, len(s.outbox.all))
	for _, d := range s.outbox.all {
		sd := savedDelivery{ID: d.ID, Type: d.event.Type, Hook: d.Hook, Own: d.Own, Attempts: d.Attempts, Error: d.err, Failed: d.state == failed}
		if d.state == backingOff {
			sd.Due = d.due.UTC()
		}
		if h := s.holdOf(d); h != nil {
			sd.Held, sd.Released = true, h.reserved.Items == 0
			if h.verdict.TTL != 0 {
				sd.Verdict, sd.Author = h.verdict, h.author
			}
		}
		lines = append(lines, deliveryLine{entry{Key: d.event.Key, Value: d.object, Deadline: d.event.Deadline}, sd, d.seq})
	}
	return lines
}

// Save streams the store as it is at one moment, while requests go on.
func (s *Store) Save(w io.Writer) error {
	var (
		taken      time.Time
		start      savedStart
		deliveries []deliveryLine
		history    events.History
	)
	items := s.list(func() {
		taken, start.LastVersion, deliveries = s.clock.Now(), s.lastVersion, s.deliveryLines()
		if s.frozen {
			history = s.feed.History()
			start.EventsAfter = &history.Before
		}
	})
	slices.SortFunc(deliveries, func(a, b deliveryLine) int { return cmp.Compare(a.seq, b.seq) })
	_, err := snapshot.Write(w, taken, true, func(yield func(record) bool) {
		if !yield(record{Value: saved{Start: &start}}) {
			return
		}
		for _, d := range deliveries {
			if !yield(recordOf(d.entry, &d.savedDelivery)) {
				return
			}
		}
		for _, entry := range history.Entries {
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
