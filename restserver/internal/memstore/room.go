package memstore

import (
	"time"

	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// size is what counts against the limits.
type size struct {
	items int
	bytes int64
}

func (a size) plus(b size) size  { return size{a.items + b.items, a.bytes + b.bytes} }
func (a size) minus(b size) size { return size{a.items - b.items, a.bytes - b.bytes} }

// sizeOf is zero for nil.
func sizeOf(key string, o *object) size {
	if o == nil {
		return size{}
	}
	return size{1, store.Cost(key, o.Value)}
}

func (s *Store) within(total size) bool {
	return (s.config.Slots == 0 || total.items <= s.config.Slots) && total.bytes <= s.config.MaxBytes
}

// makeRoom is for NoAdd, where the holds have room that the cache does not know of. It times
// out overdue items until the write fits. Those with a webhook keep their room, and only so
// many are tried. It needs mu, as do all the functions after it.
func (s *Store) makeRoom(w *write) error {
	const tries = 200
	need := sizeOf(w.Key, w.Value).minus(sizeOf(w.Key, w.over))
	if h := s.holds[w.Key]; h != nil {
		need = need.minus(h.reserved)
	}
	if s.config.Strategy != policies.NoAdd || need.items == 0 && need.bytes <= 0 {
		return nil
	}
	for last := s.reserved.items + tries; !s.within(s.cache().used.plus(s.reserved).plus(need)); {
		if s.reserved.items >= last || !s.cache().ExpireOne() {
			return store.ErrFull
		}
		s.collect(s.cache())
	}
	return nil
}

func (s *Store) needsKickout(w *write) bool {
	stats := s.cache().Stats()
	total := size{stats.Len, stats.Cost}.plus(sizeOf(w.Key, w.Value)).minus(sizeOf(w.Key, w.over))
	return s.config.Strategy != policies.NoAdd && !s.within(total)
}

// owed names the webhooks that an item may cause a delivery to.
func (s *Store) owed(own store.Hooks, deadline time.Time) [3]string {
	if deadline.IsZero() {
		return [3]string{own.OnKickout}
	}
	return [3]string{own.OnKickout, own.OnTimeout, s.config.Hooks.OnTimeout}
}

// addsToBacklog reports whether an item would owe a webhook that is at its bound more than
// the live one does. That has no Value if there is none.
func (s *Store) addsToBacklog(own store.Hooks, deadline time.Time, live entry) bool {
	var before [3]string
	if live.Value != nil {
		before = s.owed(live.Value.ownHooks(), live.Deadline)
	}
	for i, hook := range s.owed(own, deadline) {
		if hook != before[i] && s.backlogged(hook) {
			return true
		}
	}
	return false
}

func (s *Store) backlogged(hook string) bool {
	q := s.outbox.queues[hook]
	return q != nil && (q.pending.count >= s.config.MaxPending || q.pending.bytes >= s.config.MaxPendingBytes)
}
