package memstore

import (
	"iter"
	"maps"
	"slices"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// checkpoint is the store's journal.State. It takes mu.
func (s *Store) checkpoint(cut func()) iter.Seq[[]byte] {
	var m moment
	items := s.list(func() {
		cut()
		m = s.moment(true)
	})
	return func(yield func([]byte) bool) {
		m.entries(items)(yield)
		// A touch changes an object in place, so one that came later may show. This sees its step end.
		s.step(plain, func() {})
	}
}

// entries encodes the moment, each entry with its own subject.
func (m *moment) entries(items iter.Seq[entry]) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var w encoder
		next := func() bool {
			more := yield(w.buf)
			w = encoder{buf: w.buf[:0]}
			return more
		}
		w.start(m.lastVersion, m.history.Before)
		for _, name := range slices.Sorted(maps.Keys(m.takenIn)) {
			w.prewarm(name, m.takenIn[name])
		}
		if !next() {
			return
		}
		sortLines(m.deliveries)
		for _, d := range m.deliveries {
			w.delivery(d.entry, d.savedDelivery)
			if d.Held {
				w.hold(d.Key, d.hold())
			}
			if !next() {
				return
			}
		}
		for _, e := range m.history.Entries {
			w.event(e.ID, e.Event, objectOf(e.Event))
			if !next() {
				return
			}
		}
		for e := range items {
			w.item(itemRecord, e)
			if !next() {
				return
			}
		}
	}
}

// objectOf stands in for the object that an event is about.
func objectOf(e *events.Event) *object {
	return &(&largeObject{object{typeCode: large}, store.Value{Data: e.Data, ContentType: e.ContentType}}).object
}

// checkpointSize is a rough figure: what the limits count, with a record's overhead in place of
// that in memory. It needs mu.
func (s *Store) checkpointSize() int64 {
	const perRecord = 24
	used := s.cache().used
	buffered, eventBytes := s.feed.Size()
	deliveries := len(s.outbox.all)
	return used.Cost - used.Items*(store.ItemOverhead-perRecord) +
		eventBytes - int64(buffered)*(events.Overhead-perRecord) +
		s.outbox.bytes() - int64(deliveries)*(events.Overhead-4*perRecord)
}
