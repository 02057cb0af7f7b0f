package state

import (
	"slices"

	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// hold is an item that is out of sight until its hooks have answered.
type hold struct {
	Hold
	item       object.Entry
	deliveries []*delivery // that are not answered; at first in two
	two        [2]*delivery
	share      uint64
	ended      bool
	comingBack int64 // the bytes that are counted for its item, while a verdict wants it back
}

// holds has them by their key's share of the table, and then by key. So a listing finds an item in the same place, held or not.
type holds map[uint64]map[string]*hold

func (s *State) holdAt(key string) *hold {
	if len(s.holds) == 0 {
		return nil
	}
	return s.holds[s.Table().inside.ShareOf(key)][key]
}

func (h *hold) awaitsCallback() bool {
	return h != nil && slices.ContainsFunc(h.deliveries, func(d *delivery) bool { return d.Hook == store.Callback })
}

// final reports whether a delivery's verdict would be ignored.
func (d *delivery) final() bool { return d.hold == nil || d.hold.ended }

// decide works out what the verdicts so far mean for d's item. d has just changed, and may have been answered with v.
func (s *State) decide(d *delivery, v store.Verdict) {
	h := d.hold
	if d.final() {
		return
	}
	// A renewal beats a keep, and a long keep a short one. A program's verdict, and a renewal by the item's own webhook, wait for no other.
	prevails := v.TTL != 0 && d.Hook == store.Callback || d.Own && v.Renews()
	if prevails || v.Renews() || !h.Verdict.Renews() && v.TTL > h.Verdict.TTL {
		h.Verdict, h.Author = v, d.Label
		h.Author.Attempts++
	}
	wanted := h.Verdict.TTL != 0

	// A wanted item does not stay out of sight for a hook that is failing. The exception is one at
	// its bound, to which each further timeout of the item would add.
	var awaited, receiverDown bool
	for _, other := range h.deliveries {
		awaited = awaited || other.State != Failed && (!other.failing() || s.backlogged(other.Hook))
		receiverDown = receiverDown || other.Hook != store.Callback && (other.failing() || other.State == Failed)
	}

	switch {
	case wanted && (prevails || !awaited):
		if s.bringBack(h.item, h.Verdict) == nil {
			return
		}
		author := h.Author
		h.Verdict, h.Author = store.Verdict{}, Label{}
		s.release(h)
		s.giveUp(&delivery{Delivery: Delivery{Label: author, Type: d.Type, Item: d.Item, Error: store.NoRoom}, event: d.event, hold: h})
		s.config.NoRoom(author.Hook, author.ID)
	case !wanted && receiverDown: // which must not fill the cache with items that nobody wants
		s.release(h)
	}
	s.saveHold(h)
}

// bringBack stores a held item as a verdict says, which ends its hold.
func (s *State) bringBack(held object.Entry, v store.Verdict) error {
	item, ownTTL, now := object.Item(held), v.TTL, s.clock.Now()
	if item.Deadline = deadlineOf(v.TTL, now); v.Keep {
		ownTTL = max(held.Value.TTL(), 1)
	}
	if !v.Until.IsZero() {
		item.Deadline = v.Until
	}
	if v.Value != nil {
		item.Value, item.Version = *v.Value, versionAfter(s.lastVersion, now)
	}
	e := object.New(item, ownTTL, held.Value.Hooks())
	e.Value.SetDate(v.Until)
	if !s.config.Program && s.makeRoom(e, object.Entry{}) != nil { // a program's verdict is never refused
		return store.ErrFull
	}
	_, err := s.store(e, object.Entry{}, func(t *Table) error {
		if !v.Until.IsZero() {
			return t.SetUntil(e.Key, e.Value, v.Until)
		}
		return t.Set(e.Key, e.Value, v.TTL)
	})
	return err
}

// beginHold is for a key that has none. It keeps the item's room under NoAdd. Any other strategy makes room for a renewal.
func (s *State) beginHold(e object.Entry, saved Hold) *hold {
	h := &hold{Hold: saved, item: e, share: s.Table().inside.ShareOf(e.Key)}
	h.deliveries = h.two[:0]
	if h.Released = h.Released || s.config.Strategy != policies.NoAdd; !h.Released {
		s.reserved = s.reserved.Plus(SizeOf(e))
	}
	if s.holds[h.share] == nil {
		s.holds[h.share] = map[string]*hold{}
	}
	s.holds[h.share][e.Key] = h
	s.countComingBack(h)
	return h
}

func (s *State) release(h *hold) {
	if !h.Released {
		h.Released, s.reserved = true, s.reserved.Minus(SizeOf(h.item))
	}
}

// saveHold ends the hold if no delivery is left that could bring the item back.
func (s *State) saveHold(h *hold) {
	if h.ended {
		return
	} else if len(h.deliveries) == 0 {
		s.endHold(h)
	} else {
		s.countComingBack(h)
		s.record(Change{Kind: Held, Item: h.item, Hold: &h.Hold})
	}
}

// countComingBack lets an item that is wanted back keep the disk space of the delivery that gave that verdict.
func (s *State) countComingBack(h *hold) {
	s.comingBack -= h.comingBack
	if h.comingBack = 0; !h.ended && h.Verdict.TTL != 0 {
		h.comingBack = DeliverySize(h.item, "")
	}
	s.comingBack += h.comingBack
}

// detach ends the key's hold, if it has one. The deliveries that are left are final.
func (s *State) detach(key string) {
	if h := s.holdAt(key); h != nil {
		s.endHold(h)
	}
}

func (s *State) endHold(h *hold) {
	s.release(h)
	h.ended = true
	s.countComingBack(h)
	delete(s.holds[h.share], h.item.Key)
	s.record(Change{Kind: HoldEnded, Item: h.item})
}
