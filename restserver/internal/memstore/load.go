package memstore

import (
	"cmp"
	"io"
	"time"
	"unique"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// Read adds the items of a backup. To resume is to take its deliveries, events, IDs and
// versions too. Otherwise the items are new values, which time out anew under IDs that no
// receiver knows.
func (d *Draft) Read(r io.Reader, resume bool) error {
	return snapshot.Read(r, func(_ time.Time, r record) {
		v := r.Value
		switch {
		case !resume && !v.isItem():
		case v.Start != nil:
			d.lastVersion = v.Start.LastVersion
			if v.Start.EventsAfter != nil {
				d.history = &events.History{Before: *v.Start.EventsAfter}
			}
		case v.Event != nil:
			d.history = cmp.Or(d.history, &events.History{})
			d.history.Entries = append(d.history.Entries, events.Entry{ID: v.Event.ID, Event: &events.Event{
				Type: v.Event.Type, Key: r.Key, Data: v.Data, ContentType: v.ContentType, Deadline: r.Deadline, Hook: v.Event.Hook, Error: v.Event.Error,
			}})
		default:
			e := d.s.entryOf(r)
			if resume {
				e.Value.id, e.Value.version = v.ID, v.Version
			}
			if v.Delivery == nil {
				d.add(e)
			} else {
				v.Delivery.Released = v.Delivery.Released || v.Version == 0 // version 1 reserved no room
				d.number(e.Value)
				d.deliveries = append(d.deliveries, deliveryLine{entry: e, savedDelivery: *v.Delivery})
			}
		}
	})
}

// entryOf shares the bytes of a value that the store holds already, so that a
// restore does not double the memory.
func (s *Store) entryOf(r record) entry {
	key, value := r.Key, store.NewValue(r.Value.Data, unique.Make(r.Value.ContentType).Value())
	if held, ok := s.cache().Peek(key); ok && held.Value.ETag == value.ETag {
		key, value = held.Key, held.Value.Value
	}
	o := newObject(value, 0, cmp.Or(r.TTL, cacher.Forever), store.Hooks{OnTimeout: r.Value.OnTimeout, OnKickout: r.Value.OnKickout})
	return entry{Key: key, Value: o, Deadline: r.Deadline}
}

// resume files a delivery from a backup. It needs mu.
func (s *Store) resume(line deliveryLine) {
	d := &delivery{label: label{line.ID, line.Hook, line.Own, line.Attempts}, event: eventOf(line.Type, line.entry), object: line.Value, err: line.Error}
	var h *hold
	if line.Held {
		h = s.holdFor(d)
		// Version 1 does not say whose verdict it is.
		h.verdict, h.author = line.Verdict, cmp.Or(line.Author, label{ID: d.ID + "r", Hook: d.Hook})
	}
	if line.Failed {
		s.keepFailed(d)
		return
	}
	if wait := s.clock.Until(line.Due); wait > 0 {
		s.outbox.add(d, backingOff)
		s.postpone(d, wait)
	} else {
		s.outbox.file(d)
	}
	if h != nil {
		h.waiting++
	}
	if h != nil && !line.Released {
		s.reserve(h, d)
	}
}

// ReadItems returns the items of a backup that are live now.
func (s *Store) ReadItems(r io.Reader) ([]store.Item, error) {
	var items []store.Item
	now := s.clock.Now()
	err := snapshot.Read(r, func(_ time.Time, r record) {
		if r.Value.isItem() && live(r.Deadline, now) {
			items = append(items, itemOf(s.entryOf(r)))
		}
	})
	return items, err
}
