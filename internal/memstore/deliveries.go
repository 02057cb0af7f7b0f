package memstore

import (
	"errors"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// This file has the changes to deliveries.

var errNoDelivery = errors.New("there is no such delivery")

// answer is how an attempt ended.
type answer struct {
	id string
	store.Outcome
}

func (a answer) applyTo(s *Store) error {
	d := s.outbox.all[a.id]
	if d == nil || !d.pending() {
		return errNoDelivery
	}
	d.Attempts++
	d.err = a.Failure
	h := s.holdOf(d)
	if a.RetryIn > 0 {
		s.backOff(d, a.RetryIn)
		s.log.updated(d)
		if h != nil {
			h.failing = d
			s.conclude(d, h, false)
		}
	} else {
		s.forget(d)
		if a.Failure != "" {
			s.giveUp(d)
		}
		s.answered(d, a.Verdict)
	}
	if h != nil && h.verdict.TTL == 0 && (a.RetryIn > 0 || a.Failure != "") {
		s.release(h) // a dead receiver must not fill the cache with items that nobody wants
	}
	s.logHold(d.event.Key)
	return nil
}

// backOff needs mu, as do the five functions after it.
func (s *Store) backOff(d *delivery, wait time.Duration) {
	if d.failures == 0 {
		d.firstFailure = s.clock.Now()
	}
	d.failures++
	s.postpone(d, wait)
}

func (s *Store) postpone(d *delivery, wait time.Duration) {
	d.state, d.due = backingOff, s.clock.Now().Add(wait)
	d.timer = s.clock.AfterFunc(wait, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if d.state == backingOff {
			s.outbox.makeReady(d)
		}
	})
}

func (s *Store) forget(d *delivery) {
	s.outbox.remove(d)
	s.log.forgot(d)
}

func (s *Store) giveUp(d *delivery) {
	s.publish(d.event.Failed(d.Hook, d.err), d.object)
	s.outbox.add(d, failed)
	s.log.filed(d)
	s.keepFailed(d)
}

// keepFailed follows the adding of a failed delivery. It keeps the newest whatever its size.
func (s *Store) keepFailed(d *delivery) {
	if h := s.holdOf(d); h != nil {
		h.failed++
	}
	kept := s.outbox.ledgerOf(d)
	for kept.count > 1 && (kept.count > s.config.MaxPending || kept.bytes > s.config.MaxPendingBytes) {
		oldest := kept.oldest()
		s.forgetFailed(oldest)
		s.endHoldIfIdle(oldest)
		s.dropped++
		s.config.Dropped(oldest.Hook, oldest.ID)
	}
}

func (s *Store) forgetFailed(d *delivery) {
	s.forget(d)
	if h := s.holdOf(d); h != nil {
		h.failed--
	}
}

// retry makes a delivery due now.
type retry struct{ id string }

func (r retry) applyTo(s *Store) error {
	d := s.outbox.all[r.id]
	switch {
	case d == nil:
		return errNoDelivery
	case d.state == backingOff:
		d.stopTimer()
		s.outbox.makeReady(d)
		s.log.updated(d)
	case d.state == failed:
		s.forgetFailed(d)
		d.failures = 0
		s.outbox.file(d)
		s.log.filed(d)
		if h := s.holdOf(d); h != nil {
			h.waiting++
		}
	}
	return nil
}

// discard forgets a delivery.
type discard struct{ id string }

func (c discard) applyTo(s *Store) error {
	d := s.outbox.all[c.id]
	switch {
	case d == nil:
		return errNoDelivery
	case d.state == failed:
		s.forgetFailed(d)
		s.endHoldIfIdle(d)
	default:
		s.forget(d)
		s.answered(d, store.Verdict{})
		s.logHold(d.event.Key)
	}
	return nil
}
