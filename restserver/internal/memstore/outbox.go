package memstore

import (
	"context"
	"fmt"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// outbox is the pending deliveries. Store.mu guards it.
type outbox struct {
	pending map[string]*delivery // by ID
	queues  map[string]*queue    // by webhook
	holds   map[string]*hold     // by key
	filed   uint64
	due     chan struct{}
}

type queue struct {
	ready []*delivery // neither claimed nor waiting for a retry
	count int
	bytes int64
}

type delivery struct {
	id, hook     string
	own          bool // for the item's own webhook, whose renewal wins
	seq          uint64
	event        *events.Event
	object       *object
	failures     int
	firstFailure time.Time
	retry        *clock.Timer
}

func newOutbox() outbox {
	return outbox{pending: map[string]*delivery{}, queues: map[string]*queue{}, holds: map[string]*hold{}, due: make(chan struct{}, 1)}
}

func (o *outbox) file(d *delivery) bool {
	if o.pending[d.id] != nil {
		return false
	}
	if o.queues[d.hook] == nil {
		o.queues[d.hook] = &queue{}
	}
	o.filed++
	o.pending[d.id], d.seq = d, o.filed
	o.queues[d.hook].count++
	o.queues[d.hook].bytes += d.event.Size()
	o.makeReady(d)
	return true
}

func (o *outbox) makeReady(d *delivery) {
	o.queues[d.hook].ready = append(o.queues[d.hook].ready, d)
	select {
	case o.due <- struct{}{}:
	default:
	}
}

// announce publishes an item's event and files its deliveries. It needs mu.
func (s *Store) announce(kind string, e entry, hold bool) {
	s.changed(e.Key)
	own, shared := e.Value.ownHooks().OnTimeout, s.config.Hooks.OnTimeout
	if kind == events.Kickout {
		own, shared = e.Value.ownHooks().OnKickout, s.config.Hooks.OnKickout
		s.kickouts++
	} else {
		s.timeouts++
	}
	event := eventOf(kind, e)
	s.feed.Publish(event)
	for i, hook := range [...]string{own, shared} {
		if hook == "" || i == 1 && hook == own {
			continue
		}
		id := fmt.Sprintf("msg_%016x%c%d", e.Value.id, kind[0], i)
		if d := (&delivery{id: id, hook: hook, own: i == 0, event: event, object: e.Value}); s.outbox.file(d) && hold {
			s.outbox.await(d)
		}
	}
}

func eventOf(kind string, e entry) *events.Event {
	return &events.Event{Type: kind, Key: e.Key, Data: e.Value.Data, ContentType: e.Value.ContentType, Deadline: e.Deadline}
}

func (s *Store) backlogged(hook string) bool {
	q := s.outbox.queues[hook]
	return q != nil && (q.count >= s.config.MaxPending || q.bytes >= s.config.MaxPendingBytes)
}

// admit refuses a write that could add a delivery for a webhook at its bound.
func (s *Store) admit(own store.Hooks, expires, kicksOut bool) error {
	full, shared := s.backlogged, s.config.Hooks
	if full(own.OnKickout) || expires && (full(own.OnTimeout) || full(shared.OnTimeout)) || kicksOut && full(shared.OnKickout) {
		return store.ErrBacklog
	}
	return nil
}

// Due implements store.Outbox.
func (s *Store) Due() <-chan struct{} { return s.outbox.due }

// Claim implements store.Outbox. A lease lasts as long as the process.
func (s *Store) Claim(_ context.Context, limit int, busy map[string]int) ([]store.Delivery, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var claimed []store.Delivery
	for hook, q := range s.outbox.queues {
		n := max(0, min(limit-busy[hook], len(q.ready)))
		for _, d := range q.ready[:n] {
			c := store.Delivery{ID: d.id, Hook: hook, Event: d.event, Final: s.outbox.holdOf(d) == nil, Failures: d.failures}
			if d.failures > 0 {
				c.Failing = s.clock.Since(d.firstFailure)
			}
			claimed = append(claimed, c)
		}
		clear(q.ready[:n])
		q.ready = q.ready[n:]
	}
	return claimed, nil
}

// Settle implements store.Outbox.
func (s *Store) Settle(_ context.Context, claimed store.Delivery, o store.Outcome) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.outbox.pending[claimed.ID]
	if d == nil || s.frozen {
		return nil
	}
	if o.RetryIn > 0 {
		if d.failures++; d.failures == 1 {
			d.firstFailure = s.clock.Now()
		}
		d.retry = s.clock.AfterFunc(o.RetryIn, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.outbox.makeReady(d)
		})
		if h := s.outbox.holdOf(d); h != nil {
			h.failing = d
			return s.conclude(d, h, false)
		}
		return nil
	}
	s.changes++
	delete(s.outbox.pending, d.id)
	s.outbox.queues[d.hook].count--
	s.outbox.queues[d.hook].bytes -= d.event.Size()
	if o.Failure != "" {
		s.feed.Publish(d.event.Failed(d.hook, o.Failure))
	}
	return s.rule(d, o.Verdict)
}
