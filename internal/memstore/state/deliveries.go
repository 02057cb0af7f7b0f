package state

import (
	"slices"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// delivery is a Delivery with what a restart need not keep.
type delivery struct {
	Delivery
	event *events.Event
	seq   uint64       // orders it in its list
	ready bool         // it is due, and not claimed
	timer *clock.Timer // set while it waits for its next attempt

	failures     int // since it was filed, loaded or retried
	firstFailure time.Time
}

func (d *delivery) claimed() bool { return !d.ready && d.timer == nil && !d.Failed }

func (d *delivery) stopTimer() {
	if d.timer != nil {
		d.timer.Stop()
		d.timer = nil
	}
}

// file adds a delivery, pending or failed.
func (s *State) file(d *delivery) {
	s.add(d)
	s.record(Change{Kind: Filed, Item: d.Item, Delivery: &d.Delivery})
}

// add is file for one that has been saved already.
func (s *State) add(d *delivery) {
	s.outbox.add(d)
	if h := s.holdOf(d); h != nil {
		h.deliveries = append(h.deliveries, d)
	}
	if !d.Failed {
		s.schedule(d)
	}
}

func (s *State) forget(d *delivery) {
	d.stopTimer()
	s.outbox.remove(d)
	if h := s.holdOf(d); h != nil {
		h.deliveries = slices.DeleteFunc(h.deliveries, func(other *delivery) bool { return other == d })
	}
	s.record(Change{Kind: Forgotten, Item: d.Item, Delivery: &d.Delivery})
}

// schedule makes a pending delivery ready when it is due.
func (s *State) schedule(d *delivery) {
	d.stopTimer()
	if d.Due.IsZero() || !d.Due.After(s.clock.Now()) {
		s.makeReady(d)
		return
	}
	var timer *clock.Timer
	timer = s.clock.AfterFunc(s.clock.Until(d.Due), func() {
		s.config.Run(object.Entry{}, func() {
			if d.timer == timer {
				s.makeReady(d)
			}
		})
	})
	d.ready, d.timer = false, timer
}

func (s *State) makeReady(d *delivery) {
	q := s.outbox.queues[d.Hook]
	d.ready, d.timer, q.ready = true, nil, append(q.ready, d)
	s.config.Due()
}

func (s *State) postpone(d *delivery, wait time.Duration) {
	d.Due = s.clock.Now().Add(wait)
	s.schedule(d)
	s.record(Change{Kind: Postponed, Item: d.Item, Delivery: &d.Delivery})
}

// giveUp keeps a delivery as failed, whatever its size, and drops the oldest for the bounds. A list
// that is over them already, as after a start with lower ones, only stops growing.
func (s *State) giveUp(d *delivery) {
	s.publish(d.Item, d.event.Failed(d.Hook, d.Error))
	d.Failed, d.Due = true, time.Time{}
	kept := s.outbox.listOf(d)
	maxCount, maxBytes := max(s.config.MaxPending, kept.count), max(s.config.MaxPendingBytes, kept.bytes)
	for s.file(d); kept.count > 1 && (kept.count > maxCount || kept.bytes > maxBytes); s.dropped++ {
		oldest := kept.slots[0].delivery
		s.forget(oldest)
		s.endHoldIfIdle(oldest)
		s.config.Dropped(oldest.Hook, oldest.ID)
	}
}

// Claim takes deliveries that are due, as store.Outbox has it.
func (s *State) Claim(limit int, busy map[string]int) (claimed []store.Delivery) {
	for hook, q := range s.outbox.queues {
		if (hook == store.Callback) != s.config.Program {
			continue
		}
		for free := limit - busy[hook]; free > 0 && len(q.ready) > 0; q.ready[0], q.ready = nil, q.ready[1:] {
			if d := q.ready[0]; d.ready {
				d.ready, claimed, free = false, append(claimed, s.describe(d)), free-1
			}
		}
	}
	return claimed
}

func (s *State) describe(d *delivery) store.Delivery {
	c := store.Delivery{
		ID: d.ID, Hook: d.Hook, Event: d.event, TTL: d.Item.Value.TTL(), Final: s.holdOf(d) == nil,
		Attempts: d.Attempts, Error: d.Error, Failures: d.failures,
	}
	if d.failures > 0 {
		c.Failing = s.clock.Since(d.firstFailure)
	}
	return c
}

// Retry makes a delivery due now, and reports whether there is one with that ID.
func (s *State) Retry(id string) bool {
	d := s.outbox.all[id]
	if d != nil && d.Failed {
		s.forget(d)
		d.Failed, d.failures = false, 0
		s.file(d)
	} else if d != nil && d.timer != nil {
		s.postpone(d, 0)
	}
	return d != nil
}

// Discard forgets a delivery, and reports whether there was one. A pending one counts as
// answered without a verdict.
func (s *State) Discard(id string) bool {
	d := s.outbox.all[id]
	if d == nil {
		return false
	}
	if s.forget(d); d.Failed {
		s.endHoldIfIdle(d)
	} else {
		s.answered(d, store.Verdict{})
		s.recordHold(d.Item.Key)
	}
	return true
}
