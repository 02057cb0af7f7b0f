package state

import (
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// fallDue is the cache's timeout callback. It takes the item out itself, under the owner's lock,
// so that no snapshot has both an item and its deliveries, or neither.
func (s *State) fallDue(t *Table, e object.Entry) {
	<-t.installed
	s.config.Run(e, func() {
		if _, live := t.Peek(e.Key); t == s.Table() && !live { // a write may have come first
			s.expire(e.Key)
		}
	})
}

// expire is for a key without a live item, and times out any that is overdue.
func (s *State) expire(key string) {
	s.Table().Remove(key)
	s.collect(s.Table())
}

// collect follows each call to the cache that may have made items leave.
func (s *State) collect(t *Table) {
	for _, d := range t.left {
		s.depart(d.event, d.Entry)
	}
	t.left = nil
}

// depart is for an item that has left by a timeout or a kickout. It publishes the event, and files
// a delivery for each webhook. An item that has timed out is held for their verdicts.
func (s *State) depart(eventType string, e object.Entry) {
	own, shared := e.Value.Hooks().OnTimeout, s.config.Hooks.OnTimeout
	if eventType == events.Kickout {
		own, shared = e.Value.Hooks().OnKickout, s.config.Hooks.OnKickout
		s.kickouts++
		s.record(Change{Kind: Left, Item: e, Was: e})
	} else {
		s.timeouts++
		s.record(Change{Kind: Left, Item: e})
	}
	event := EventOf(eventType, e)
	if !s.config.Program { // which has no subscribers
		s.publish(e, event)
	}
	if eventType == events.Timeout && own+shared != "" {
		s.beginHold(e, Hold{Held: true})
	}
	for i, hook := range [...]string{own, shared} {
		if hook != "" && (i == 0 || hook != own) {
			label := Label{ID: deliveryID(e.Value.ID, eventType, i), Hook: hook, Own: i == 0}
			s.file(&delivery{Delivery: Delivery{Label: label, Type: eventType, Item: e}, event: event})
		}
	}
	s.recordHold(e.Key)
}

func (s *State) publish(e object.Entry, event *events.Event) {
	event.UnixMilli = s.clock.Now().UnixMilli()
	s.record(Change{Kind: Published, Item: e, Event: event})
}

// deliveryID tells apart an object's events, and the two hooks of each.
func deliveryID(object uint64, eventType string, hook int) string {
	id := hex.AppendEncode(append(make([]byte, 0, 22), "msg_"...), binary.BigEndian.AppendUint64(make([]byte, 0, 8), object))
	return string(append(id, eventType[0], byte('0'+hook)))
}

// EventOf returns an event about an item.
func EventOf(eventType string, e object.Entry) *events.Event {
	v := e.Value.Value()
	return &events.Event{Type: eventType, Key: e.Key, Data: v.Data, ContentType: v.ContentType, Deadline: e.Deadline}
}

// Settle records how an attempt ended, unless the delivery has been discarded meanwhile.
func (s *State) Settle(id string, o store.Outcome) {
	d := s.outbox.all[id]
	if d == nil || d.Failed || o.Running {
		return
	} else if o.Unsent {
		s.schedule(d)
		return
	}
	if d.Hook == store.Callback && o.Verdict.TTL != 0 && s.holdOf(d) != nil {
		_ = s.bringBack(d.Item, o.Verdict) // a program's verdict is never refused
	}
	s.outbox.countAttempt(d, o.Failure)
	h := s.holdOf(d)
	if o.RetryIn > 0 {
		if d.failures++; d.failures == 1 {
			d.firstFailure = s.clock.Now()
		}
		s.postpone(d, o.RetryIn)
		if h != nil {
			s.conclude(h, d, false)
		}
	} else {
		s.forget(d)
		if o.Failure != "" {
			s.giveUp(d)
		}
		s.answered(d, o.Verdict)
	}
	if h != nil && d.Hook != store.Callback && h.Verdict.TTL == 0 && (o.RetryIn > 0 || o.Failure != "") {
		s.release(h) // a dead receiver must not fill the cache with items that nobody wants
	}
	s.recordHold(d.Item.Key)
}

// answered merges the verdict of a delivery that is no longer pending into its item's hold, as
// the library does with its two callbacks.
func (s *State) answered(d *delivery, v store.Verdict) {
	h := s.holdOf(d)
	if h == nil {
		return
	}
	if v.Renews() || v.TTL != 0 && h.Verdict.TTL == 0 {
		h.Verdict, h.Author = v, d.Label
	}
	waiting := slices.ContainsFunc(h.deliveries, func(other *delivery) bool { return !other.Failed })
	s.conclude(h, d, !waiting || d.Own && v.Renews())
}

// conclude carries out the verdict if it is decided. It also does so rather than keep a wanted
// item out of sight for a webhook that has failed an attempt, unless that is at its bound: each
// time that the item falls due would add a delivery.
func (s *State) conclude(h *hold, d *delivery, decided bool) {
	v := h.Verdict
	failing := func(other *delivery) bool { return !other.Due.IsZero() && !s.backlogged(other.Hook) }
	if !decided && (v.TTL == 0 || !slices.ContainsFunc(h.deliveries, failing)) {
		return
	}
	if v.TTL == 0 {
		s.release(h)
		s.endHoldIfIdle(d)
		return
	}
	if s.bringBack(d.Item, v) == nil {
		return
	}
	author := h.Author
	h.Verdict, h.Author = store.Verdict{}, Label{}
	s.release(h)
	s.giveUp(&delivery{Delivery: Delivery{Label: author, Type: d.Type, Item: d.Item, Error: store.NoRoom}, event: d.event})
	s.config.NoRoom(author.Hook, author.ID)
}

// bringBack stores a held item as a verdict says, which ends its hold.
func (s *State) bringBack(held object.Entry, v store.Verdict) error {
	item, ownTTL, now := object.Item(held), v.TTL, s.clock.Now()
	if item.Deadline = deadlineOf(v.TTL, now); v.Keep {
		ownTTL = max(held.Value.TTL(), 1)
	}
	if v.Value != nil {
		item.Value, item.Version = *v.Value, versionAfter(s.lastVersion, now)
	}
	e := object.New(item, ownTTL, held.Value.Hooks())
	if !s.config.Program && s.makeRoom(e, object.Entry{}) != nil {
		return store.ErrFull
	}
	_, err := s.store(e, object.Entry{}, func(t *Table) error { return t.Set(e.Key, e.Value, v.TTL) })
	return err
}

// hold is an item that is out of sight until its webhooks have answered.
type hold struct {
	Hold
	item       object.Entry
	deliveries []*delivery // pending or failed
}

// holdOf returns nil if d's verdict would be ignored.
func (s *State) holdOf(d *delivery) *hold {
	if h := s.holds[d.Item.Key]; h != nil && h.item.Value.ID == d.Item.Value.ID && d.Type == events.Timeout {
		return h
	}
	return nil
}

// beginHold keeps the item's room under NoAdd. Any other strategy makes room for a renewal.
func (s *State) beginHold(e object.Entry, h Hold) {
	s.endHold(e.Key)
	if h.Released = h.Released || s.config.Strategy != policies.NoAdd; !h.Released {
		s.reserved = s.reserved.Plus(SizeOf(e))
	}
	s.holds[e.Key] = &hold{Hold: h, item: e}
}

func (s *State) release(h *hold) {
	if !h.Released {
		h.Released, s.reserved = true, s.reserved.Minus(SizeOf(h.item))
	}
}

// recordHold follows any change to the key's hold but its end.
func (s *State) recordHold(key string) {
	if h := s.holds[key]; h != nil {
		s.record(Change{Kind: Held, Item: h.item, Hold: &h.Hold})
	}
}

// endHoldIfIdle ends the hold of d's item if no delivery is left that could bring it back.
func (s *State) endHoldIfIdle(d *delivery) {
	if h := s.holdOf(d); h != nil && len(h.deliveries) == 0 {
		s.endHold(d.Item.Key)
	}
}

func (s *State) endHold(key string) {
	if h := s.holds[key]; h != nil {
		s.release(h)
		delete(s.holds, key)
		s.record(Change{Kind: HoldEnded, Item: h.item})
	}
}
