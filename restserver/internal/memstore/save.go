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

// saved is the value of one line of a backup. The first line has only LastVersion. Then
// come the deliveries, the events that no stream has carried, and the items.
type saved struct {
	Data        []byte `json:"data,omitzero"`
	ContentType string `json:"contentType,omitzero"`
	ID          uint64 `json:"id,string,omitzero"`
	Version     uint64 `json:"version,omitzero"`
	OnTimeout   string `json:"onTimeout,omitzero"`
	OnKickout   string `json:"onKickout,omitzero"`

	Delivery    *savedDelivery `json:"delivery,omitzero"`
	Event       *savedEvent    `json:"event,omitzero"`
	LastVersion uint64         `json:"lastVersion,omitzero"`
}

func (v saved) isItem() bool { return v.Delivery == nil && v.Event == nil && v.LastVersion == 0 }

type savedDelivery struct {
	ID       string `json:"id"`
	Type     string `json:"type"`
	Hook     string `json:"hook"`
	Own      bool   `json:"own,omitzero"`
	Attempts int    `json:"attempts,omitzero"`
	Error    string `json:"error,omitzero"`
	Failed   bool   `json:"failed,omitzero"`

	// The item's hold.
	Held     bool          `json:"held,omitzero"`
	Released bool          `json:"released,omitzero"` // its room is not reserved
	Verdict  store.Verdict `json:"verdict,omitzero"`  // of the item's other webhook
	Author   label         `json:"author,omitzero"`
}

type savedEvent struct {
	Type  string `json:"type"`
	Hook  string `json:"hook,omitzero"`
	Error string `json:"error,omitzero"`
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

// deliveryLines needs mu, as does unheard.
func (s *Store) deliveryLines() []deliveryLine {
	lines := make([]deliveryLine, 0, len(s.outbox.all))
	for _, d := range s.outbox.all {
		sd := savedDelivery{ID: d.ID, Type: d.event.Type, Hook: d.Hook, Own: d.Own, Attempts: d.Attempts, Error: d.err, Failed: d.state == failed}
		if h := s.holdOf(d); h != nil {
			sd.Held, sd.Released = true, h.reserved.items == 0
			if h.verdict.TTL != 0 {
				sd.Verdict, sd.Author = h.verdict, h.author
			}
		}
		lines = append(lines, deliveryLine{entry{Key: d.event.Key, Value: d.object, Deadline: d.event.Deadline}, sd, d.seq})
	}
	return lines
}

func (s *Store) unheard() (all []*events.Event) {
	reader := s.feed.Reader(s.unheardAfter)
	for {
		switch e, gap, _ := reader.Next(); {
		case e != nil:
			all = append(all, e)
		case !gap:
			return all
		}
	}
}

// Save streams the store as it is at one moment, while requests go on.
func (s *Store) Save(w io.Writer) error {
	var (
		taken       time.Time
		lastVersion uint64
		deliveries  []deliveryLine
		unheard     []*events.Event
	)
	items := s.list(func() {
		taken, lastVersion, deliveries, unheard = s.clock.Now(), s.lastVersion, s.deliveryLines(), s.unheard()
	})
	slices.SortFunc(deliveries, func(a, b deliveryLine) int { return cmp.Compare(a.seq, b.seq) })
	_, err := snapshot.Write(w, taken, true, func(yield func(record) bool) {
		if lastVersion > 0 && !yield(record{Value: saved{LastVersion: lastVersion}}) {
			return
		}
		for _, d := range deliveries {
			if !yield(recordOf(d.entry, &d.savedDelivery)) {
				return
			}
		}
		for _, e := range unheard {
			value := saved{Data: e.Data, ContentType: e.ContentType, Event: &savedEvent{e.Type, e.Hook, e.Error}}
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
