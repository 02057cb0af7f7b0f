package memstore

import (
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// sizeOf is zero for nil.
func sizeOf(key string, o *object) budget.Size {
	if o == nil {
		return budget.Size{}
	}
	return budget.Size{Items: 1, Cost: store.Cost(key, o.value())}
}

func (s *Store) within(total budget.Size) bool {
	return (s.config.Slots == 0 || total.Items <= int64(s.config.Slots)) && total.Cost <= s.config.MaxBytes
}

// makeRoom is for NoAdd, where the holds have room that the cache does not know of. It times
// out overdue items until the write fits. Those with a webhook keep their room, and only so
// many are tried. It needs mu, as do all the functions after it.
func (s *Store) makeRoom(w *write) error {
	const tries = 200
	need := sizeOf(w.Key, w.Value).Minus(sizeOf(w.Key, w.over.Value))
	if h := s.holds[w.Key]; h != nil {
		need = need.Minus(h.reserved)
	}
	if s.config.Strategy != policies.NoAdd || need.Items == 0 && need.Cost <= 0 {
		return nil
	}
	for last := s.reserved.Items + tries; !s.within(s.cache().used.Plus(s.reserved).Plus(need)); {
		if s.reserved.Items >= last || !s.cache().ExpireOne() {
			return store.ErrFull
		}
		s.collect(s.cache())
	}
	return nil
}

func (s *Store) needsKickout(w *write) bool {
	stats := s.cache().Stats()
	total := budget.Size{Items: int64(stats.Len), Cost: stats.Cost}.Plus(sizeOf(w.Key, w.Value)).Minus(sizeOf(w.Key, w.over.Value))
	return s.config.Strategy != policies.NoAdd && !s.within(total)
}

// timeoutHooks names the webhooks that an item's timeout would call.
func (s *Store) timeoutHooks(own store.Hooks, deadline time.Time) [2]string {
	if deadline.IsZero() {
		return [2]string{}
	}
	return [2]string{own.OnTimeout, s.config.Hooks.OnTimeout}
}

// addsToBacklog reports whether an item could call a webhook that is at its bound, and that
// the live one could not. That has no Value if there is none.
func (s *Store) addsToBacklog(own store.Hooks, deadline time.Time, live entry) bool {
	var onTimeout, onKickout [2]string
	if live.Value != nil {
		onTimeout = s.timeoutHooks(live.Value.ownHooks(), live.Deadline)
		onKickout = [2]string{live.Value.ownHooks().OnKickout, s.config.Hooks.OnKickout}
	}
	adds := func(hook string, before [2]string) bool {
		return !slices.Contains(before[:], hook) && s.backlogged(hook)
	}
	hooks := s.timeoutHooks(own, deadline)
	return adds(hooks[0], onTimeout) || adds(hooks[1], onTimeout) || adds(own.OnKickout, onKickout)
}

func (s *Store) backlogged(hook string) bool {
	q := s.outbox.queues[hook]
	return q != nil && (q.pending.count >= s.config.MaxPending || q.pending.bytes >= s.config.MaxPendingBytes)
}
