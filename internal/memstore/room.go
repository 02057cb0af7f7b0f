package memstore

import (
	"context"
	"strings"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/codec"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

// This file keeps one sum right: the items and deliveries always fit the room that the journal has for a
// checkpoint. Then a compaction is always possible, and commits whatever the log has no room for.
//
// Each thing that can add to them asks first. A write that would is refused, a timeout waits, and the text of a failure is cut. Writes
// leave enough for any one timeout, so those go on as long as deliveries end. Events get only the room that is left.

// room is what a change needs on disk: in the log, and as more live data.
type room struct {
	log, live int64
	ops       []store.Op // if set, live errs on the high side, and leaves out the timeouts that they cause
}

// operationBytes is what the records of a retry, a discard or a flush seldom pass.
const operationBytes = 512

// roomFor counts nothing for an item that will be refused for its size.
func (s *Store) roomFor(ops []store.Op) room {
	r := room{ops: ops}
	for i := range ops {
		if op := &ops[i]; op.Kind != store.Get && op.Kind != store.Look {
			adds := s.sizeAddedBy(op)
			r.log, r.live = r.log+max(adds, int64(len(op.Key))+codec.RecordBytes), r.live+adds
		}
	}
	return r
}

func (s *Store) sizeAddedBy(op *store.Op) int64 {
	const longestInteger = 40 // with its content type
	switch cost := store.Cost(op.Key, op.Value); {
	case op.Kind == store.Incr:
		return savedSize(cost+longestInteger, op.Hooks)
	case op.Kind == store.Put && cost <= s.config.MaxBytes:
		return savedSize(cost, op.Hooks)
	case op.Kind == store.Touch:
		return op.Hooks.Len()
	default:
		return 0
	}
}

func savedSize(cost int64, hooks store.Hooks) int64 {
	return cost - store.ItemOverhead + codec.RecordBytes + hooks.Len()
}

func savedSizeOf(e object.Entry) int64 { return savedSize(state.SizeOf(e).Cost, e.Value.Hooks()) }

// admit runs fn under mu, if the journal has the room. It waits for a compaction that may free the
// room, or that writes have outrun.
func (s *Store) admit(ctx context.Context, need room, fn func()) error {
	const patience = 2 // compactions
	for waited := 0; ; waited++ {
		compacting, err := s.tryToAdmit(need, fn)
		if compacting == nil || err != nil && waited >= patience {
			return err
		}
		select {
		case <-compacting:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *Store) tryToAdmit(need room, fn func()) (compacting <-chan struct{}, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.frozen {
		return nil, errClosed
	} else if s.journal != nil {
		compacting = s.journal.Throttle()
	}
	if compacting == nil {
		compacting, err = s.reserve(need)
	}
	if compacting == nil && err == nil {
		fn()
	}
	return compacting, err
}

// reserve adds to the room of the current transaction. It needs mu, as do all the methods below.
func (s *Store) reserve(need room) (compacting <-chan struct{}, err error) {
	if s.journal == nil || need.log == 0 {
		return nil, nil
	}
	sofar := int64(len(s.log.entry.Bytes))
	if sofar > 0 {
		s.noteSize()
	}
	// An item takes at most three times its size once it has timed out, and a touch may give a large one a webhook.
	headroom := s.journal.Headroom() + s.state.Table().LargestGrowth()
	if need.ops != nil && (s.essentialSize()+4*need.live+headroom > s.journal.Covered() || need.ops[0].Kind == store.Touch && need.live > 0) {
		need.live = s.growthBy(need.ops)
	}
	if need.live > 0 {
		need.live += headroom
	}
	compacting, err = s.journal.Reserve(sofar+need.log, need.live)
	return compacting, refusal(err)
}

// growthBy looks at the keys' items. An overwrite frees the room of the old value, a write or a delete times out
// one that is overdue, and an item may need more for its timeout than any before it.
func (s *Store) growthBy(ops []store.Op) (growth int64) {
	t := s.state.Table()
	largest := t.LargestGrowth()
	for _, op := range ops {
		old, found := t.Stored(op.Key)
		live, adds := object.Live(old, s.clock.Now()), s.sizeAddedBy(&op)
		if live && op.Kind == store.Touch {
			op.Value = old.Value.Value()
		}
		if live && (op.Kind != store.Put || op.KeepDeadline) {
			op.Hooks = op.Hooks.Over(old.Value.Hooks())
		}
		if growth += adds; adds > 0 {
			largest = max(largest, state.GrowthBound(op.Key, op.Value, op.Hooks))
		}
		switch {
		case live && op.Kind == store.Put && adds > 0 && len(ops) == 1:
			growth += s.sizeAddedBy(&op) - adds - savedSizeOf(old)
		case found && !live && (op.Kind == store.Put || op.Kind == store.Incr || op.Kind == store.Delete): // a Cancel takes its delivery too
			growth += max(s.growthByFiring(old), 0)
		}
	}
	if largest > t.LargestGrowth() {
		return max(growth, 0) + largest - t.LargestGrowth()
	}
	return growth
}

// growthByFiring is what an item's deliveries take, less what the item did.
func (s *Store) growthByFiring(e object.Entry) int64 {
	growth, own, shared := -savedSizeOf(e), e.Value.Hooks().OnTimeout, s.config.Hooks.OnTimeout
	if own != "" {
		growth += state.DeliverySize(e, own)
	}
	if shared != "" && shared != own {
		growth += state.DeliverySize(e, shared)
	}
	return growth
}

// mayFire reports whether there is room for an item's deliveries. Only a directory that an earlier release has filled can lack
// that while there are none, and then they go one at a time all the same.
func (s *Store) mayFire(due object.Entry) bool {
	if s.paused() { // in the middle of this transaction, so the next one gives the grace
		return false
	} else if s.journal == nil {
		return true
	}
	s.noteSize() // with what this transaction has fired so far
	if growth := s.growthByFiring(due); growth <= 0 || s.journal.Fits(growth) {
		s.stalled = false
		s.warnedOfStall = s.warnedOfStall && s.journal.Covered()-s.essentialSize() < 4*s.journal.Headroom()
		return true
	}
	pending, failed := s.state.Counts()
	failing := s.state.Failing() // those are never given up, so they may be pending for ever
	if s.stalled = pending == failing && failed+failing > 0; s.stalled && !s.warnedOfStall {
		s.warnedOfStall = true
		s.config.Logger.Error("TIMEOUTS WAIT: the disk is full, and those that have failed take the room; free some, or retry or discard those", "failed", failed+failing)
	}
	return pending+failed == 0
}

// withRoomForFailure cuts the text of a failure to what every delivery has room for, unless there is plenty.
func (s *Store) withRoomForFailure(text string) string {
	if s.journal == nil || len(text) <= state.ShortFailure {
		return text
	} else if s.noteSize(); s.journal.Fits(int64(len(text)) + s.journal.Headroom()) {
		return text
	}
	return strings.ToValidUTF8(text[:state.ShortFailure], "")
}

// withRoomForEvents drops the oldest events of a checkpoint that do not fit. A subscriber who resumes after a restart then gets a gap.
func (s *Store) withRoomForEvents(h *events.History) {
	left, first := s.journal.Covered()-s.essentialSize(), len(h.Entries)
	for ; first > 0 && eventsSize(1, h.Entries[first-1].Event.Size()) <= left; first-- {
		left -= eventsSize(1, h.Entries[first-1].Event.Size())
	}
	if first > 0 {
		h.Before, h.Entries = h.Entries[first-1].ID, h.Entries[first:]
	}
}

// noteSize tells the journal how large a checkpoint would be. All the sizes here err on the high side.
func (s *Store) noteSize() {
	optional := eventsSize(s.feed.Size()) + s.state.Table().LargestGrowth() // so that the journal does not give that room up
	s.journal.SetLive(s.essentialSize()+optional, optional)
}

func (s *Store) essentialSize() int64 { return tableSize(s.state.Table()) + s.state.DeliveryBytes() }

func eventsSize(count int, bytes int64) int64 {
	return bytes - int64(count)*(events.Overhead-codec.EventBytes)
}

func tableSize(t *state.Table) int64 {
	return t.Size().Cost - t.Size().Items*(store.ItemOverhead-codec.RecordBytes) + t.HookBytes()
}

// overdueSize is what the overdue items of a new table take once they have timed out.
func (s *Store) overdueSize(t *state.Table) (size int64) {
	for _, e := range t.Overdue() {
		size += savedSizeOf(e) + s.growthByFiring(e)
	}
	return size
}
