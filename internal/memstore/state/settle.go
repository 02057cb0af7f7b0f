package state

import (
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Settle records how an attempt ended, unless the delivery has been answered or discarded meanwhile.
func (s *State) Settle(id string, o store.Outcome) {
	d := s.outbox.all[id]
	if d == nil || d.State == Failed {
		return
	}
	switch o.Kind {
	case store.Extend: // a claim lasts as long as the process
	case store.Unsent:
		if d.failing() {
			s.leaveLine(d)
		}
		s.enqueue(d, s.clock.Now())
	case store.Success:
		s.unfile(d)
		s.decide(d, o.Verdict)
	case store.Retry:
		s.outbox.countAttempt(d, o.Failure)
		if d.failures++; d.failures == 1 {
			d.firstFailure = s.clock.Now()
		}
		s.leaveLine(d)
		s.postpone(d, o.RetryIn)
		s.decide(d, store.Verdict{})
	case store.GiveUp:
		s.outbox.countAttempt(d, o.Failure)
		s.unfile(d)
		s.giveUp(d)
		s.decide(d, store.Verdict{})
	}
}

// unfile makes a delivery answered, which is to forget it.
func (s *State) unfile(d *delivery) {
	s.outbox.remove(d)
	d.State = Answered
	s.leaveLine(d)
	if h := d.hold; !d.final() {
		h.deliveries = slices.DeleteFunc(h.deliveries, func(other *delivery) bool { return other == d })
	}
	s.record(Change{Kind: Forgotten, Item: d.Item, Delivery: &d.Delivery})
}

func (s *State) postpone(d *delivery, wait time.Duration) {
	d.Due = s.clock.Now().Add(wait)
	s.enqueue(d, d.Due)
	s.record(Change{Kind: Postponed, Item: d.Item, Delivery: &d.Delivery})
}

// giveUp keeps a delivery as failed, whatever its size, and drops the oldest for the bounds. A list
// that is over them already, as after a start with lower ones, only stops growing.
func (s *State) giveUp(d *delivery) {
	s.publish(d.Item, d.event.Failed(d.Hook, d.Error))
	d.State, d.Due = Failed, time.Time{}
	kept := s.outbox.listOf(d)
	maxCount, maxBytes := max(s.config.MaxPending, kept.count), max(s.config.MaxPendingBytes, kept.bytes)
	for s.file(d); kept.count > 1 && (kept.count > maxCount || kept.bytes > maxBytes); s.dropped++ {
		oldest := kept.slots[0].delivery
		s.unfile(oldest)
		if !oldest.final() {
			s.saveHold(oldest.hold)
		}
		s.config.Dropped(oldest.Hook, oldest.ID)
	}
}

// Retry makes a delivery due now, and reports whether there is one with that ID.
func (s *State) Retry(id string) bool {
	d := s.outbox.all[id]
	if d != nil && d.State == Failed {
		s.unfile(d)
		d.State, d.failures = Waiting, 0
		s.file(d)
	} else if d != nil && d.State == Waiting && d.failing() && !d.inLine {
		s.postpone(d, 0)
	}
	return d != nil
}

// Discard makes a delivery answered without a verdict, and reports whether there was one.
func (s *State) Discard(id string) bool {
	d := s.outbox.all[id]
	if d != nil {
		s.unfile(d)
		s.decide(d, store.Verdict{})
	}
	return d != nil
}
