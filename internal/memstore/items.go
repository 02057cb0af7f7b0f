package memstore

import (
	"fmt"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// This file has the changes to items.

// write stores a new value.
type write struct {
	entry                // once applied, its Deadline is the cache's to the nanosecond
	over   entry         // the live item that it is to replace, or one without a Value
	ttl    time.Duration // from now to the deadline
	action cacher.Action // Store, or StoreKeepDeadline
}

func (w *write) applyTo(s *Store) error {
	c := s.cache()
	if err := s.makeRoom(w); err != nil {
		return err
	}
	stored, err := c.Compute(w.Key, w.ttl, func(old *object, _ bool) (*object, cacher.Action) {
		if old != w.over.Value {
			return nil, cacher.Skip
		}
		return w.Value, w.action
	})
	s.collect(c)
	if err != nil {
		return store.ErrFull
	} else if stored != w.Value {
		return errOverdue
	}
	c.used = c.used.Plus(sizeOf(w.Key, w.Value))
	s.lastVersion = max(s.lastVersion, w.Value.version)
	w.entry = c.exact(w.entry)
	s.noteWrite(w.entry)
	s.log.wrote(w.entry, w.over)
	s.endHold(w.Key)
	return nil
}

// exact returns the entry that was just stored as the cache has it, unless it is overdue already.
func (c *contents) exact(e entry) entry {
	if live, ok := c.Peek(e.Key); ok {
		return live
	}
	return e
}

// touch gives a live item a new deadline, and TTL and hooks.
type touch struct {
	entry // as in write
	was   entry
	ttl   time.Duration
	hooks store.Hooks
}

func (t *touch) applyTo(s *Store) error {
	if !s.cache().Touch(t.Key, t.ttl) {
		return errOverdue
	}
	t.Value.set(t.ttl, t.hooks)
	t.entry = s.cache().exact(t.entry)
	s.noteChange(t.entry)
	s.log.touched(t.entry, t.was)
	return nil
}

// removal takes out a live item, or else ends the key's hold.
type removal struct {
	key string
	was entry // without a Value if no item is live
}

func (r removal) applyTo(s *Store) error {
	_, found := s.cache().Remove(r.key)
	s.collect(s.cache())
	if found != (r.was.Value != nil) {
		return errOverdue
	}
	s.noteChange(entry{Key: r.key})
	s.log.removed(r.key, r.was)
	s.endHold(r.key)
	return nil
}

// departure is an item that has left the cache by a timeout or a kickout. It publishes
// the event and files the deliveries.
type departure struct {
	kind string
	entry
}

func (d departure) applyTo(s *Store) error {
	own, shared := d.Value.ownHooks().OnTimeout, s.config.Hooks.OnTimeout
	if d.kind == events.Kickout {
		own, shared = d.Value.ownHooks().OnKickout, s.config.Hooks.OnKickout
		s.kickouts++
	} else {
		s.timeouts++
	}
	s.noteChange(entry{Key: d.Key})
	s.log.departed(d)
	event := eventOf(d.kind, d.entry)
	s.publish(event, d.Value)
	for i, hook := range [...]string{own, shared} {
		if hook == "" || i == 1 && hook == own {
			continue
		}
		to := label{ID: fmt.Sprintf("msg_%016x%c%d", d.Value.id, d.kind[0], i), Hook: hook, Own: i == 0}
		filed := &delivery{label: to, event: event, object: d.Value}
		s.outbox.file(filed)
		s.log.filed(filed)
		if d.kind == events.Timeout {
			h := s.holdFor(filed)
			h.waiting++
			s.reserve(h, filed)
		}
	}
	s.logHold(d.Key)
	return nil
}

func eventOf(kind string, e entry) *events.Event {
	v := e.Value.value()
	return &events.Event{Type: kind, Key: e.Key, Data: v.Data, ContentType: v.ContentType, Deadline: e.Deadline}
}

// publish shows an event about an object once no crash can undo it. It needs mu.
func (s *Store) publish(e *events.Event, o *object) {
	if s.log == nil {
		s.feed.Publish(e)
	} else {
		s.log.staged(s.feed.Stage(e), e, o)
	}
}
