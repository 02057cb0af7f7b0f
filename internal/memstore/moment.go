package memstore

import (
	"cmp"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// moment is all that a backup or a checkpoint holds besides the items.
type moment struct {
	taken       time.Time
	lastVersion uint64
	deliveries  []deliveryLine // in no order
	history     events.History
	takenIn     map[string]string
}

// deliveryLine is a delivery on its way to or from a file.
type deliveryLine struct {
	entry
	savedDelivery
	seq uint64
}

func sortLines(lines []deliveryLine) {
	slices.SortFunc(lines, func(a, b deliveryLine) int { return cmp.Compare(a.seq, b.seq) })
}

// moment needs mu.
func (s *Store) moment(withEvents bool) moment {
	m := moment{taken: s.clock.Now(), lastVersion: s.lastVersion, deliveries: make([]deliveryLine, 0, len(s.outbox.all)), takenIn: s.takenIn}
	for _, d := range s.outbox.all {
		line := deliveryLine{d.subject(), d.saved(), d.seq}
		if h := s.holdOf(d); h != nil {
			line.setHold(h.saved())
		}
		m.deliveries = append(m.deliveries, line)
	}
	if withEvents {
		m.history = s.feed.History()
	}
	return m
}

// saved leaves out the hold.
func (d *delivery) saved() savedDelivery {
	saved := savedDelivery{ID: d.ID, Type: d.event.Type, Hook: d.Hook, Own: d.Own, Attempts: d.Attempts, Error: d.err, Failed: d.state == failed}
	if d.state == backingOff {
		saved.Due = d.due.UTC()
	}
	return saved
}

// savedHold is what a file has of a hold.
type savedHold struct {
	id       uint64
	released bool
	verdict  store.Verdict
	author   label
}

func (h *hold) saved() savedHold {
	saved := savedHold{id: h.id, released: h.reserved.Items == 0}
	if h.verdict.TTL != 0 {
		saved.verdict, saved.author = h.verdict, h.author
	}
	return saved
}

func (d *deliveryLine) setHold(h savedHold) {
	d.Held, d.Released, d.Verdict, d.Author = true, h.released, h.verdict, h.author
}

func (d *deliveryLine) hold() savedHold {
	return savedHold{d.Value.id, d.Released, d.Verdict, d.Author}
}
