package memstore

import (
	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// hold is an item that is out of sight until its webhooks have answered.
type hold struct {
	id      uint64 // the object's
	waiting int
	verdict store.Verdict // the strongest so far
	failing *delivery     // one that is waited for, and has failed before
}

// holdOf returns nil if d's verdict would be ignored.
func (o *outbox) holdOf(d *delivery) *hold {
	if h := o.holds[d.event.Key]; h != nil && h.id == d.object.id && d.event.Type == events.Timeout {
		return h
	}
	return nil
}

// await counts d among the deliveries that its item is held for.
func (o *outbox) await(d *delivery) *hold {
	if o.holdOf(d) == nil {
		o.holds[d.event.Key] = &hold{id: d.object.id}
	}
	h := o.holds[d.event.Key]
	h.waiting++
	return h
}

// rule merges a verdict into the item's hold, as the library does with its two
// callbacks.
func (s *Store) rule(d *delivery, v store.Verdict) error {
	h := s.outbox.holdOf(d)
	if h == nil {
		return nil
	}
	if v.Renews() || h.verdict.TTL == 0 {
		h.verdict = v
	}
	if h.waiting--; h.failing == d {
		h.failing = nil
	}
	return s.conclude(d, h, h.waiting == 0 || d.own && v.Renews())
}

// conclude ends the hold if its verdict is decided. It also does so rather than
// keep a wanted item out of sight for a failing webhook, unless that is at its
// bound: each time that the item falls due would add a delivery.
func (s *Store) conclude(d *delivery, h *hold, decided bool) error {
	if !decided && (h.verdict.TTL == 0 || h.failing == nil || s.backlogged(h.failing.hook)) {
		return nil
	}
	delete(s.outbox.holds, d.event.Key)
	if h.verdict.TTL == 0 {
		return nil
	}
	ownTTL := h.verdict.TTL
	if h.verdict.Keep {
		ownTTL = max(d.object.ownTTL(), 1)
	}
	if s.cache().Set(d.event.Key, newObject(d.object.Value, ownTTL, d.object.ownHooks()), h.verdict.TTL) != nil {
		s.feed.Publish(d.event.Failed(d.hook, store.NoRoom))
		return store.ErrFull
	}
	s.wrote(d.event.Key)
	return nil
}
