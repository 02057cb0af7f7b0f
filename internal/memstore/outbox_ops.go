package memstore

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
)

// This file implements store.Outbox. Its methods take mu, unless they say otherwise.

// Due implements store.Outbox. It needs no lock.
func (s *Store) Due() <-chan struct{} { return s.outbox.due }

// Claim implements store.Outbox. A lease lasts as long as the process. Nothing is claimed while
// the journal is failing, since no answer could be recorded.
func (s *Store) Claim(_ context.Context, limit int, busy map[string]int) ([]store.Delivery, error) {
	if err := s.log.failing(); err != nil {
		return nil, err
	}
	leased, seen := s.lease(limit, busy)
	if err := s.log.wait(seen); err != nil {
		s.endLeases(leased)
		return nil, err
	}
	return leased, nil
}

// lease also returns the last journal entry that the deliveries would reveal.
func (s *Store) lease(limit int, busy map[string]int) (leased []store.Delivery, seen uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for hook, q := range s.outbox.queues {
		for range limit - busy[hook] {
			d := q.next()
			if d == nil {
				break
			}
			described := s.describe(d)
			leased, seen = append(leased, described), max(seen, d.logged)
			if described.Final { // as for a write to its key, or the verdict of its other webhook
				seen = max(seen, s.log.lastChangeTo(d.event.Key))
			}
		}
	}
	return leased, seen
}

func (s *Store) endLeases(leased []store.Delivery) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range leased {
		if d := s.outbox.all[l.ID]; d != nil && d.state == claimed {
			s.outbox.makeReady(d)
		}
	}
}

// describe needs mu.
func (s *Store) describe(d *delivery) store.Delivery {
	c := store.Delivery{ID: d.ID, Hook: d.Hook, Event: d.event, Final: s.holdOf(d) == nil, Attempts: d.Attempts, Error: d.err, Failures: d.failures}
	if d.failures > 0 {
		c.Failing = s.clock.Since(d.firstFailure)
	}
	return c
}

// Settle implements store.Outbox. It does not wait for the journal: an answer that a crash
// undoes is asked for again.
func (s *Store) Settle(_ context.Context, d store.Delivery, o store.Outcome) (err error) {
	s.admit(func() {
		if s.frozen {
			err = errClosed
		} else {
			s.stepLocked(plain, func() { _ = s.apply(answer{d.ID, o}) }) // the delivery may have been discarded
		}
	})
	return err
}

// Retry implements store.Outbox.
func (s *Store) Retry(_ context.Context, ids ...string) (int, error) {
	changes := make([]change, len(ids))
	for i, id := range ids {
		changes[i] = retry{id}
	}
	return s.applyAll(changes...)
}

// Discard implements store.Outbox.
func (s *Store) Discard(_ context.Context, id string) (bool, error) {
	found, err := s.applyAll(discard{id})
	return found == 1, err
}

// applyAll returns how many of the changes found their delivery.
func (s *Store) applyAll(changes ...change) (found int, err error) {
	err = s.request(int64(len(changes))*recordRoom, func() uint64 {
		return s.stepLocked(plain, func() {
			for _, c := range changes {
				if s.apply(c) == nil {
					found++
				}
			}
		})
	})
	return found, err
}

// Deliveries implements store.Outbox. A cursor is the webhook and seq of a page's first delivery.
func (s *Store) Deliveries(_ context.Context, q store.Query) (page []store.Delivery, next string, _ error) {
	firstHook, text, _ := strings.Cut(cmp.Or(q.Cursor, " 0"), " ")
	seq, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return nil, "", store.ErrCursor
	}
	seen := s.step(plain, func() { page, next = s.page(q, firstHook, seq) })
	if err := s.log.wait(seen); err != nil {
		return nil, "", err
	}
	return page, next, nil
}

// page needs mu.
func (s *Store) page(q store.Query, firstHook string, seq uint64) (page []store.Delivery, next string) {
	var bytes int64
	for _, hook := range slices.Sorted(maps.Keys(s.outbox.queues)) {
		if hook < firstHook {
			continue
		} else if hook > firstHook {
			seq = 0
		}
		listed := &s.outbox.queues[hook].pending
		if q.Failed {
			listed = &s.outbox.queues[hook].failed
		}
		for d := range listed.from(seq) {
			if len(page) == q.Limit || bytes > store.PageBytes {
				return page, fmt.Sprint(hook, " ", d.seq)
			}
			page, bytes = append(page, s.describe(d)), bytes+d.event.Size()
		}
	}
	return page, ""
}
