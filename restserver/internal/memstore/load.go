package memstore

import (
	"cmp"
	"fmt"
	"io"
	"time"
	"unique"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// Draft is contents that are being put together while the store serves on. It
// must be committed or discarded.
type Draft struct {
	s     *Store
	g     *generation
	items int
	bytes int64
	over  bool // it has passed a limit; from there on items are only counted
}

// NewDraft returns an empty draft.
func (s *Store) NewDraft() (*Draft, error) {
	g, err := s.newGeneration()
	return &Draft{s: s, g: g}, err
}

// Read adds the items of a backup. To resume is to take its pending deliveries and
// its IDs too. Otherwise the items time out anew, under IDs that no receiver knows.
func (d *Draft) Read(r io.Reader, resume bool) error {
	return snapshot.Read(r, func(_ time.Time, r record) {
		e := d.s.entryOf(r)
		if resume {
			e.Value.id = r.Value.ID
		}
		if r.Value.Delivery == nil {
			d.add(e)
		} else if resume {
			d.g.deliveries = append(d.g.deliveries, savedDelivery{entry: e, deliveryState: *r.Value.Delivery})
		}
	})
}

// Put adds an item, in place of any that the draft has for the key.
func (d *Draft) Put(key string, v store.Value, ttl time.Duration) {
	e := entry{Key: key, Value: newObject(v, ttl, store.Hooks{})}
	if ttl != cacher.Forever {
		e.Deadline = d.s.clock.Now().Add(ttl)
	}
	d.add(e)
}

func (d *Draft) add(e entry) {
	ttl := cacher.Forever
	if !e.Deadline.IsZero() {
		if ttl = d.s.clock.Until(e.Deadline); ttl <= 0 {
			d.g.overdue = append(d.g.overdue, e)
			return
		}
	}
	if old, ok := d.g.Peek(e.Key); ok && !d.over {
		d.items--
		d.bytes -= store.Cost(e.Key, old.Value.Value)
	}
	d.items++
	d.bytes += store.Cost(e.Key, e.Value.Value)
	d.over = d.over || d.s.config.Slots > 0 && d.items > d.s.config.Slots || d.bytes > d.s.config.MaxBytes ||
		d.g.Set(e.Key, e.Value, ttl) != nil
}

// Commit replaces the store's items with the draft's in one step. If they do not
// all fit, it fails with store.ErrFull and changes nothing.
func (d *Draft) Commit() error {
	if d.over {
		d.Discard()
		return fmt.Errorf("%w: %d items of %d bytes do not fit the limits of %d slots (0 is unlimited) and %d bytes",
			store.ErrFull, d.items, d.bytes, d.s.config.Slots, d.s.config.MaxBytes)
	}
	return d.s.install(d.g)
}

// Discard gives the draft up.
func (d *Draft) Discard() { d.g.discard() }

// entryOf shares the bytes of a value that the store holds already, so that a
// restore does not double the memory.
func (s *Store) entryOf(r record) entry {
	key, value := r.Key, store.NewValue(r.Value.Data, unique.Make(r.Value.ContentType).Value())
	if held, ok := s.cache().Peek(key); ok && held.Value.ETag == value.ETag {
		key, value = held.Key, held.Value.Value
	}
	o := newObject(value, cmp.Or(r.TTL, cacher.Forever), store.Hooks{OnTimeout: r.Value.OnTimeout, OnKickout: r.Value.OnKickout})
	return entry{Key: key, Value: o, Deadline: r.Deadline}
}

// resume files a delivery from a backup. It needs mu.
func (s *Store) resume(sd savedDelivery) {
	d := &delivery{id: sd.ID, hook: sd.Hook, own: sd.Own, event: eventOf(sd.Type, sd.entry), object: sd.Value}
	if _, written := s.cache().Peek(sd.Key); s.outbox.file(d) && sd.Held && !written {
		s.outbox.await(d).verdict = sd.Verdict
	}
}

// ReadItems returns the items of a backup that are live now.
func (s *Store) ReadItems(r io.Reader) ([]store.Item, error) {
	var items []store.Item
	now := s.clock.Now()
	err := snapshot.Read(r, func(_ time.Time, r record) {
		if r.Value.Delivery == nil && live(r.Deadline, now) {
			items = append(items, itemOf(s.entryOf(r)))
		}
	})
	return items, err
}
