package memstore

import (
	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// hold is an item that is out of sight until its webhooks have answered. Everything in
// this file needs mu.
type hold struct {
	id, version     uint64 // the object's
	waiting, failed int    // its deliveries
	reserved        budget.Size
	verdict         store.Verdict // the strongest so far
	author          label         // of the verdict
	failing         *delivery     // one that is waited for, and has failed before
}

// holdOf returns nil if d's verdict would be ignored.
func (s *Store) holdOf(d *delivery) *hold {
	if h := s.holds[d.event.Key]; h != nil && h.id == d.object.id && d.event.Type == events.Timeout {
		return h
	}
	return nil
}

// holdFor is holdOf, but begins the hold if need be.
func (s *Store) holdFor(d *delivery) *hold {
	if s.holdOf(d) == nil {
		s.endHold(d.event.Key)
		s.holds[d.event.Key] = &hold{id: d.object.id, version: d.object.version}
	}
	return s.holds[d.event.Key]
}

func (s *Store) endHold(key string) {
	if h := s.holds[key]; h != nil {
		s.release(h)
		delete(s.holds, key)
		s.log.endedHold(key)
	}
}

// logHold follows any change to the key's hold but its end.
func (s *Store) logHold(key string) {
	if h := s.holds[key]; h != nil {
		s.log.held(key, h)
	}
}

// reserve keeps the item's room under NoAdd. Any other strategy makes room for a renewal.
func (s *Store) reserve(h *hold, d *delivery) {
	if s.config.Strategy == policies.NoAdd && h.reserved.Items == 0 {
		h.reserved = sizeOf(d.event.Key, d.object)
		s.reserved = s.reserved.Plus(h.reserved)
	}
}

func (s *Store) release(h *hold) {
	s.reserved, h.reserved = s.reserved.Minus(h.reserved), budget.Size{}
}

// answered merges the verdict of a delivery that is no longer pending into its item's
// hold, as the library does with its two callbacks.
func (s *Store) answered(d *delivery, v store.Verdict) {
	h := s.holdOf(d)
	if h == nil {
		return
	}
	if v.Renews() || h.verdict.TTL == 0 {
		h.verdict, h.author = v, d.label
	}
	if h.failing == d {
		h.failing = nil
	}
	h.waiting--
	s.conclude(d, h, h.waiting == 0 || d.Own && v.Renews())
}

// conclude carries out the verdict if it is decided. It also does so rather than keep a
// wanted item out of sight for a failing webhook, unless that is at its bound: each time
// that the item falls due would add a delivery.
func (s *Store) conclude(d *delivery, h *hold, decided bool) {
	v := h.verdict
	if !decided && (v.TTL == 0 || h.failing == nil || s.backlogged(h.failing.Hook)) {
		return
	}
	if v.TTL == 0 {
		s.release(h)
		s.endHoldIfIdle(d)
		return
	}
	ownTTL := v.TTL
	if v.Keep {
		ownTTL = max(d.object.ownTTL(), 1)
	}
	e := newEntry(d.event.Key, d.object.value(), d.object.version, ownTTL, d.object.ownHooks())
	e.Deadline = deadlineOf(v.TTL, s.clock.Now())
	if s.apply(&write{entry: e, ttl: v.TTL, action: cacher.Store}) == nil {
		return
	}
	h.verdict = store.Verdict{}
	s.release(h)
	s.giveUp(&delivery{label: h.author, event: d.event, object: d.object, err: store.NoRoom})
	s.config.NoRoom(h.author.Hook, h.author.ID)
}

// endHoldIfIdle ends the hold of d's item if no delivery is left that could bring it back.
func (s *Store) endHoldIfIdle(d *delivery) {
	if h := s.holdOf(d); h != nil && h.waiting == 0 && h.failed == 0 {
		s.endHold(d.event.Key)
	}
}
