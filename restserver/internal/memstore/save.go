package memstore

import (
	"cmp"
	"io"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// A backup is a snapshot of these values: the pending deliveries, then the items.
type saved struct {
	Data        []byte         `json:"data"`
	ContentType string         `json:"contentType"`
	ID          uint64         `json:"id,string"`
	OnTimeout   string         `json:"onTimeout,omitzero"`
	OnKickout   string         `json:"onKickout,omitzero"`
	Delivery    *deliveryState `json:"delivery,omitzero"`
}

type deliveryState struct {
	ID      string        `json:"id"`
	Type    string        `json:"type"`
	Hook    string        `json:"hook"`
	Own     bool          `json:"own,omitzero"`
	Held    bool          `json:"held,omitzero"`
	Verdict store.Verdict `json:"verdict,omitzero"` // of the item's other webhook
}

type savedDelivery struct {
	entry
	deliveryState
	seq uint64
}

type record = snapshot.Record[string, saved]

func recordOf(e entry, d *deliveryState) record {
	o, hooks := e.Value, e.Value.ownHooks()
	r := record{Key: e.Key, Deadline: e.Deadline, Value: saved{o.Data, o.ContentType, o.id, hooks.OnTimeout, hooks.OnKickout, d}}
	if ttl := o.ownTTL(); ttl != cacher.Forever {
		r.TTL = ttl
	}
	return r
}

// saveDeliveries needs mu.
func (s *Store) saveDeliveries() []savedDelivery {
	deliveries := make([]savedDelivery, 0, len(s.outbox.pending))
	for _, d := range s.outbox.pending {
		state := deliveryState{ID: d.id, Type: d.event.Type, Hook: d.hook, Own: d.own}
		if h := s.outbox.holdOf(d); h != nil {
			state.Held, state.Verdict = true, h.verdict
		}
		deliveries = append(deliveries, savedDelivery{entry{Key: d.event.Key, Value: d.object, Deadline: d.event.Deadline}, state, d.seq})
	}
	return deliveries
}

// Save streams the store as it is at one moment, while requests go on.
func (s *Store) Save(w io.Writer) error {
	var taken time.Time
	var deliveries []savedDelivery
	items := s.list(func() { taken, deliveries = s.clock.Now(), s.saveDeliveries() })
	slices.SortFunc(deliveries, func(a, b savedDelivery) int { return cmp.Compare(a.seq, b.seq) })
	_, err := snapshot.Write(w, taken, false, func(yield func(record) bool) {
		for _, d := range deliveries {
			if !yield(recordOf(d.entry, &d.deliveryState)) {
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
