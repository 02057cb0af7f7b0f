package memstore

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// This file implements store.Outbox. Each method but Due takes mu.

// Due implements store.Outbox.
func (s *Store) Due() <-chan struct{} { return s.outbox.due }

// Claim implements store.Outbox. A lease lasts as long as the process.
func (s *Store) Claim(_ context.Context, limit int, busy map[string]int) (claimed []store.Delivery, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for hook, q := range s.outbox.queues {
		for range limit - busy[hook] {
			d := q.next()
			if d == nil {
				break
			}
			claimed = append(claimed, s.describe(d))
		}
	}
	return claimed, nil
}

// describe needs mu.
func (s *Store) describe(d *delivery) store.Delivery {
	c := store.Delivery{ID: d.ID, Hook: d.Hook, Event: d.event, Final: s.holdOf(d) == nil, Attempts: d.Attempts, Error: d.err, Failures: d.failures}
	if d.failures > 0 {
		c.Failing = s.clock.Since(d.firstFailure)
	}
	return c
}

// Settle implements store.Outbox.
func (s *Store) Settle(_ context.Context, d store.Delivery, o store.Outcome) error {
	_, err := s.applyAll(answer{d.ID, o})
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
func (s *Store) applyAll(changes ...change) (found int, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.frozen {
		return 0, errClosed
	}
	for _, c := range changes {
		if s.apply(c) == nil {
			found++
		}
	}
	return found, nil
}

// Deliveries implements store.Outbox. A cursor is the webhook and seq of a page's first delivery.
func (s *Store) Deliveries(_ context.Context, q store.Query) (page []store.Delivery, next string, _ error) {
	firstHook, text, _ := strings.Cut(cmp.Or(q.Cursor, " 0"), " ")
	seq, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return nil, "", store.ErrCursor
	}
	s.mu.Lock()
	defer s.mu.Unlock()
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
				return page, fmt.Sprint(hook, " ", d.seq), nil
			}
			page, bytes = append(page, s.describe(d)), bytes+d.event.Size()
		}
	}
	return page, "", nil
}
