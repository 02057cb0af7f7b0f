package state

import (
	"cmp"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Claim makes deliveries that are due running, as store.Outbox has it.
func (s *State) Claim(demand store.Demand) (claimed []store.Delivery) {
	s.catchUpIfBehind()
	now := s.clock.Now()
	for hook, box := range s.outbox.hooks {
		if (hook == store.Callback) != s.config.Program {
			continue
		}
		for d := s.next(box, demand.For(hook), now); d != nil; d = s.next(box, demand.For(hook), now) {
			if d.dequeue(); hook == store.Callback && s.joinLine(d) != d {
				continue // leaveLine queues it again
			}
			d.State, claimed = Running, append(claimed, s.describe(d))
			demand.Took(&claimed[len(claimed)-1])
		}
		if retry := box.retries.first(); retry != nil && retry.queuedAt.After(now) {
			s.ringBy(retry.queuedAt)
		}
	}
	return claimed
}

// next returns the delivery that the quota takes next, if any. A program fires an overdue item only now that its turn has come.
func (s *State) next(box *hookBox, quota store.Quota, now time.Time) *delivery {
	retry := box.retries.first()
	if quota.Retries == 0 || retry != nil && retry.queuedAt.After(now) {
		retry = nil
	}
	if quota.Total == 0 || retry != nil && quota.RetriesFirst > 0 {
		return retry
	}
	// Only what the last tick has found is taken. The journal has that time, and a callback that stores an overdue item
	// cannot keep a fake clock from moving.
	if filed := box.firstAttempts.first(); s.claimable > 0 {
		e, overdue := s.Table().inside.FirstOverdue()
		if !overdue || e.Deadline.After(s.reached) {
			s.claimable = 0
		} else if (filed == nil || e.Deadline.Before(filed.queuedAt)) && s.tryToFire(e) {
			s.claimable--
		}
	}
	return cmp.Or(box.firstAttempts.first(), retry)
}

// enqueue makes a delivery wait: a first attempt in the order of the deadlines, and a retry until that time. A retry
// that has waited in a line goes with the first attempts, since some of those may be behind it.
func (s *State) enqueue(d *delivery, retryAt time.Time) {
	box := s.outbox.hooks[d.Hook]
	switch d.State = Waiting; {
	case d.failing() && !d.inLine:
		box.retries.add(d, retryAt)
		if retryAt.After(s.clock.Now()) {
			s.ringBy(retryAt)
			return
		}
	case d.Type == events.Timeout:
		box.firstAttempts.add(d, d.Item.Deadline)
	default:
		box.firstAttempts.add(d, s.clock.Now())
	}
	s.config.Due()
}

// joinLine puts a delivery at the end of its key's line, unless it is in that. It returns the one whose turn it is.
func (s *State) joinLine(d *delivery) (head *delivery) {
	if !d.inLine {
		d.inLine = true
		s.outbox.lines.add(d)
	}
	return s.outbox.lines[d.Item.Key][0]
}

func (s *State) leaveLine(d *delivery) {
	if !d.inLine {
		return
	}
	d.inLine = false
	s.outbox.lines.remove(d)
	if line := s.outbox.lines[d.Item.Key]; len(line) > 0 && line[0].State == Waiting {
		s.enqueue(line[0], s.clock.Now())
	}
}

func (s *State) describe(d *delivery) store.Delivery {
	c := store.Delivery{
		ID: d.ID, Hook: d.Hook, Event: d.event, TTL: d.Item.Value.TTL(), Final: d.final(), Running: d.State == Running,
		Attempts: d.Attempts, Error: d.Error, Next: d.Due, Failures: d.failures,
	}
	if d.failures > 0 {
		c.Failing = s.clock.Since(d.firstFailure)
	}
	return c
}

// lag is for a program.
func (s *State) lag() (lag time.Duration) {
	now, box := s.clock.Now(), s.outbox.hooks[store.Callback]
	if e, overdue := s.Table().inside.FirstOverdue(); overdue {
		lag = now.Sub(e.Deadline)
	}
	for _, d := range [...]*delivery{box.firstAttempts.first(), box.retries.first()} {
		if d != nil {
			lag = max(lag, now.Sub(d.queuedAt))
		}
	}
	return max(lag, 0)
}

// ringBy sees that the one alarm rings by then. It is for the next retry, and for a state that is behind.
func (s *State) ringBy(at time.Time) {
	if s.stopped || s.alarm != nil && !at.Before(s.alarmAt) {
		return
	} else if s.alarm != nil {
		s.alarm.Stop()
	}
	s.alarmAt = at
	s.alarm = s.clock.AfterFunc(s.clock.Until(at), func() {
		s.config.Run(func() {
			if s.alarmAt.Equal(at) {
				s.alarm = nil
			}
			s.catchUpIfBehind()
			s.config.Due() // and the claim sets the alarm for the retry after
		})
	})
}

func (s *State) catchUpIfBehind() {
	if s.behind && s.catchUp() {
		s.behind = true
		s.ringBy(s.clock.Now())
	}
}

// Stop ends the alarm, and the firing of items as time passes.
func (s *State) Stop() {
	if s.stopped, s.claimable = true, 0; s.alarm != nil {
		s.alarm.Stop()
	}
}
