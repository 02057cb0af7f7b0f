package state

import (
	"fmt"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/budget"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// SizeOf is what an item counts against the limits.
func SizeOf(e object.Entry) budget.Size {
	if e.Value == nil {
		return budget.Size{}
	}
	return budget.Size{Items: 1, Cost: store.Cost(e.Key, e.Value.Value())}
}

// Within reports whether items of that size fit the limits. It is safe at any time, as is TooMany.
func (s *State) Within(total budget.Size) bool {
	return (s.config.Slots == 0 || total.Items <= int64(s.config.Slots)) && total.Cost <= s.config.MaxBytes
}

// TooMany is the error for items that do not fit.
func (s *State) TooMany(total budget.Size) error {
	return fmt.Errorf("%w: %d items of %d bytes do not fit the limits of %d slots (0 is unlimited) and %d bytes",
		store.ErrFull, total.Items, total.Cost, s.config.Slots, s.config.MaxBytes)
}

// makeRoom is for NoAdd, where the holds have room that the cache does not know of. It times
// out overdue items until e fits in place of old. Those with a hook keep their room, so only
// so many are tried, and none if all have one.
func (s *State) makeRoom(e, old object.Entry) error {
	const tries = 200
	need := SizeOf(e).Minus(SizeOf(old))
	if h := s.holdAt(e.Key); h != nil && !h.Released {
		need = need.Minus(SizeOf(h.item))
	}
	if s.config.Strategy != policies.NoAdd || need.Items == 0 && need.Cost <= 0 {
		return nil
	}
	for t, last := s.Table(), s.reserved.Items+tries; ; s.collect(t) {
		total := t.used.Plus(s.reserved).Plus(need)
		if need.Items == 0 { // after a start with a lower limit there may be too many
			total.Items = 0
		}
		if s.Within(total) {
			return nil
		} else if s.config.Hooks.OnTimeout != "" || s.reserved.Items >= last || !t.ExpireOne() {
			return store.ErrFull
		}
	}
}

func (s *State) needsKickout(e, old object.Entry) bool {
	stats := s.Table().Stats()
	total := budget.Size{Items: int64(stats.Len), Cost: stats.Cost}.Plus(SizeOf(e)).Minus(SizeOf(old))
	return s.config.Strategy != policies.NoAdd && !s.Within(total)
}

// timeoutHooks names the webhooks that an item's timeout would call.
func (s *State) timeoutHooks(own store.Hooks, deadline time.Time) [2]string {
	if deadline.IsZero() {
		return [2]string{}
	}
	return [2]string{own.OnTimeout, s.config.Hooks.OnTimeout}
}

// addsToBacklog reports whether an item could call a webhook that is at its bound, and that the
// live item old could not.
func (s *State) addsToBacklog(own store.Hooks, deadline time.Time, old object.Entry) bool {
	var onTimeout, onKickout [2]string
	if old.Value != nil {
		onTimeout = s.timeoutHooks(old.Value.Hooks(), old.Deadline)
		onKickout = [2]string{old.Value.Hooks().OnKickout, s.config.Hooks.OnKickout}
	}
	adds := func(hook string, before [2]string) bool {
		return !slices.Contains(before[:], hook) && s.backlogged(hook)
	}
	hooks := s.timeoutHooks(own, deadline)
	return adds(hooks[0], onTimeout) || adds(hooks[1], onTimeout) || adds(own.OnKickout, onKickout)
}

// backlogged counts as store.Config.MaxPending says.
func (s *State) backlogged(hook string) bool {
	box := s.outbox.hooks[hook]
	if box == nil {
		return false
	}
	count, bytes := box.pending.count, box.pending.bytes
	if hook == store.Callback && s.config.Program {
		if bytes -= s.reserved.Cost; count+int(s.Table().used.Items) >= s.config.MaxPending {
			count += s.Table().overdueCount()
		}
	}
	return count >= s.config.MaxPending || bytes >= s.config.MaxPendingBytes
}
