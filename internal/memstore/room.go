package memstore

import (
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/codec"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/store"
)

// This file keeps the state from outgrowing the room that the journal has for a checkpoint of it.
// On a full disk, old events give way first. Then writes that would add to it are refused, and at
// last timeouts wait for the deliveries of earlier ones to end.

// room is what a change needs on disk: in the log, and as more live data.
type room struct{ log, live int64 }

// operationBytes is what the records of a retry, a discard or a flush seldom pass.
const operationBytes = 512

func (r room) plus(op *store.Op) room {
	size := store.Cost(op.Key, op.Value) - store.ItemOverhead + codec.RecordBytes + op.Hooks.Len()
	switch op.Kind {
	case store.Get, store.Look:
		return r
	case store.Touch, store.Delete, store.Cancel:
		return room{r.log + size, r.live + op.Hooks.Len()}
	default:
		return room{r.log + size, r.live + size}
	}
}

// admit runs fn under mu, if the journal has the room. It waits for a compaction that may free the
// room, or that writes have outrun.
func (s *Store) admit(need room, fn func()) error {
	const patience = 2 // compactions
	for waited := 0; ; waited++ {
		compacting, err := s.tryToAdmit(need, fn)
		if compacting == nil || err != nil && waited >= patience {
			return err
		}
		<-compacting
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

// reserve adds to the room of the current transaction. It needs mu.
func (s *Store) reserve(need room) (compacting <-chan struct{}, err error) {
	if s.journal == nil || need.log == 0 {
		return nil, nil
	}
	sofar := int64(len(s.log.entry.Bytes))
	if need.live > 0 {
		need.live += sofar + s.journal.Headroom()
		s.makeRoom(need.live)
	}
	compacting, err = s.journal.Reserve(sofar+need.log, need.live)
	return compacting, refusal(err)
}

// mayFire lets timeouts through one at a time when there is little room. That takes more only as
// their deliveries fail for good, and stops before those leave no room for a checkpoint. It needs mu.
func (s *Store) mayFire(due object.Entry) bool {
	if s.journal == nil {
		return true
	}
	s.journal.SetLive(s.checkpointSize()) // with what this transaction has fired so far
	growth := s.deliveriesSize(due)
	if growth == 0 || s.makeRoom(growth+s.journal.Headroom()/2) {
		s.stalled = false
		return true
	}
	pending, failed := s.state.Counts()
	failing := s.state.Failing() // those are never given up, so they may be pending for ever
	pending, failed = pending-failing, failed+failing
	stalled := pending == 0 && failed > 0 && !s.makeRoom(min(growth, s.journal.Headroom()/4))
	if stalled && !s.stalled {
		s.config.Logger.Error("TIMEOUTS WAIT: the disk is full, and failed deliveries take the room; free some, or retry or discard those", "failed", failed)
	}
	s.stalled = stalled
	return pending == 0 && !stalled
}

// makeRoom reports whether the live data can grow by that much. It needs mu, as does checkpointSize.
func (s *Store) makeRoom(growth int64) bool {
	for !s.journal.Fits(growth) {
		buffered, bytes := s.feed.Size()
		if buffered <= 1 || growth > s.journal.Headroom()+bytes { // the events would go for nothing
			return false
		}
		s.feed.Shed(bytes / 8)
		s.journal.SetLive(s.checkpointSize())
	}
	return true
}

// checkpointSize errs on the high side.
func (s *Store) checkpointSize() int64 {
	buffered, eventBytes := s.feed.Size()
	return tableSize(s.state.Table()) + s.state.DeliveryBytes() + eventBytes - int64(buffered)*(events.Overhead-codec.RecordBytes)
}

func tableSize(t *state.Table) int64 {
	return t.Size().Cost - t.Size().Items*(store.ItemOverhead-codec.RecordBytes) + t.HookBytes()
}

// deliveriesSize is about what an item's timeout adds, as State.DeliveryBytes counts it. Its event only takes its place.
func (s *Store) deliveriesSize(e object.Entry) (size int64) {
	for _, hook := range [...]string{e.Value.Hooks().OnTimeout, s.config.Hooks.OnTimeout} {
		if hook != "" {
			size += state.SizeOf(e).Cost - store.ItemOverhead + events.Overhead + int64(len(e.Key))
		}
	}
	return size
}

// overdueSize is about what the overdue items of a new table take once they have timed out.
func (s *Store) overdueSize(t *state.Table) (size int64) {
	for _, e := range t.Overdue() {
		size += state.SizeOf(e).Cost - store.ItemOverhead + codec.RecordBytes + s.deliveriesSize(e)
	}
	return size
}
