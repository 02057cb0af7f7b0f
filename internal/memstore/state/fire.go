package state

import (
	"encoding/binary"
	"encoding/hex"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// tick hears from a table that items may have fallen due. It catches up in short steps, so that writers get their turns.
func (s *State) tick() {
	var more bool
	step := func() {
		more = s.catchUp()
		s.ticking = more
	}
	s.config.Run(func() {
		if !s.ticking {
			step()
		}
	})
	for more {
		s.config.Run(step)
	}
}

// catchUp deals with the overdue items, and reports whether there is more to do at once. A server fires them.
// A program leaves them for Claim to fire, and notes only how far time has got.
func (s *State) catchUp() (more bool) {
	const step = 64
	if s.behind = false; s.stopped {
		return false
	} else if !s.config.Program {
		for range step {
			if !s.fireFirst() {
				return false
			}
		}
		return true
	}
	if s.claimable = s.Table().overdueCount(); s.claimable > 0 {
		s.reached = s.clock.Now()
		s.record(Change{Kind: Reached, Time: s.reached})
		s.config.Due()
	}
	return false
}

func (s *State) fireFirst() bool {
	e, overdue := s.Table().inside.FirstOverdue()
	return overdue && s.tryToFire(e)
}

// tryToFire fires an overdue item unless there is no disk space for that. Then the next claim tries again, or
// else the alarm, since another program may free some.
func (s *State) tryToFire(e object.Entry) bool {
	if !s.config.MayFire(e) {
		s.behind = !s.config.Program // whose claims come back to the item anyway
		s.ringBy(s.clock.Now().Add(time.Second))
		return false
	}
	s.fireIfOverdue(e.Key)
	return true
}

// fireIfOverdue is for a key without a live item.
func (s *State) fireIfOverdue(key string) {
	s.Table().Remove(key)
	s.collect(s.Table())
}

// collect follows each call to the cache that may have made items leave.
func (s *State) collect(t *Table) {
	for _, d := range t.left {
		s.fire(d.event, d.Entry)
	}
	clear(t.left)
	t.left = t.left[:0]
}

// fire is for an item that has left by a timeout or a kickout. It publishes the event, and files
// a delivery for each hook. An item that has timed out is held for their verdicts.
func (s *State) fire(eventType string, e object.Entry) {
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
	var h *hold
	if eventType == events.Timeout && (own != "" || shared != "") {
		s.detach(e.Key) // only a snapshot can have both a hold and an item for a key
		h = s.beginHold(e, Hold{Held: true})
	}
	for i, hook := range [...]string{own, shared} {
		if hook != "" && (i == 0 || hook != own) {
			label := Label{ID: deliveryID(e.Value.ID, eventType, i), Hook: hook, Own: i == 0}
			s.file(&delivery{Delivery: Delivery{Label: label, Type: eventType, Item: e}, event: event, hold: h})
		}
	}
	if h != nil {
		s.saveHold(h)
	}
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
	return &events.Event{Type: eventType, Key: e.Key, Data: v.Data, ContentType: v.ContentType, Deadline: object.Deadline(e)}
}

// file adds a delivery that is waiting or failed.
func (s *State) file(d *delivery) {
	s.add(d)
	s.record(Change{Kind: Filed, Item: d.Item, Delivery: &d.Delivery})
}

// add is file for one that has been saved already.
func (s *State) add(d *delivery) {
	s.outbox.add(d)
	s.Table().noteGrowth(d.Item) // a verdict may bring it back
	if !d.final() {
		d.hold.deliveries = append(d.hold.deliveries, d)
	}
	if d.Hook == store.Callback && !d.failing() {
		s.joinLine(d)
	}
	if d.State != Failed {
		s.enqueue(d, d.Due)
	}
}
