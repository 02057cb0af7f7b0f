package memstore

import (
	"bytes"
	"cmp"
	"io"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Read adds the items of a backup. To resume is to take its deliveries, events, IDs and
// versions too. Otherwise the items are new values, which time out anew under IDs that no
// receiver knows.
func (d *Draft) Read(r io.Reader, resume bool) error {
	return snapshot.ReadQuickly(r, new(quickParser).parse, func(_ time.Time, r record) {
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

// entryOf copies what it needs of the record. It shares the bytes of a large value that the
// store holds already, so that a restore does not double the memory.
func (s *Store) entryOf(r record) entry {
	key, value := r.Key, store.Value{Data: r.Value.Data, ContentType: r.Value.ContentType}
	build := borrowedEntry
	if !packs(key, value) {
		if held, ok := s.cache().Peek(key); ok && sameValue(held.Value.value(), value) {
			key, value, build = held.Key, held.Value.value(), newEntry
		}
	}
	e := build(key, value, 0, cmp.Or(r.TTL, cacher.Forever), store.Hooks{OnTimeout: r.Value.OnTimeout, OnKickout: r.Value.OnKickout})
	e.Deadline = r.Deadline
	return e
}

func sameValue(a, b store.Value) bool {
	return a.ContentType == b.ContentType && bytes.Equal(a.Data, b.Data)
}

// resume files a delivery from a file. It needs mu.
func (s *Store) resume(line deliveryLine) {
	d := &delivery{label: label{line.ID, line.Hook, line.Own, line.Attempts}, event: eventOf(line.Type, line.entry), object: line.Value, err: line.Error}
	var h *hold
	if line.Held {
		h = s.holdFor(d)
		// Version 1 does not say whose verdict it is.
		h.verdict, h.author = line.Verdict, cmp.Or(line.Author, label{ID: d.ID + "r", Hook: d.Hook})
	}
	if line.Failed {
		s.outbox.add(d, failed)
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
	err := snapshot.ReadQuickly(r, new(quickParser).parse, func(_ time.Time, r record) {
		if r.Value.isItem() && live(r.Deadline, now) {
			items = append(items, itemOf(s.entryOf(r)))
		}
	})
	return items, err
}

// Covers reports whether a draft from a journal has all that a backup has, going by the backup's start.
func (d *Draft) Covers(backup io.Reader) (covers bool) {
	_ = snapshot.Read(io.LimitReader(backup, 1<<10), func(_ time.Time, r record) {
		if start := r.Value.Start; start != nil {
			covers = start.Journaled && start.LastVersion <= d.lastVersion
		}
	})
	return covers
}
