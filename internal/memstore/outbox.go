package memstore

import (
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/events"
)

// outbox is the deliveries, and knows no rule about them. Store.mu guards it.
type outbox struct {
	all    map[string]*delivery // by ID
	queues map[string]*queue    // by webhook
	filed  uint64
	due    chan struct{}
}

type queue struct {
	pending, failed ledger
	ready           []*delivery // some may have been discarded since
}

// label is what a delivery has of its own, besides its event.
type label struct {
	ID       string `json:"id"`
	Hook     string `json:"hook"`
	Own      bool   `json:"own,omitzero"` // for the item's own webhook, whose renewal wins
	Attempts int    `json:"attempts,omitzero"`
}

type delivery struct {
	label
	event  *events.Event
	object *object
	state  state
	seq    uint64 // orders it in its ledger
	err    string // of the last attempt
	logged uint64 // the journal entry that last changed it

	failures     int
	firstFailure time.Time
	due          time.Time // of the next attempt, which timer makes ready
	timer        *clock.Timer
}

type state uint8

const (
	gone state = iota
	failed
	// The rest are pending.
	ready
	claimed
	backingOff
)

func (d *delivery) pending() bool { return d.state >= ready }

// subject is the item that it is about.
func (d *delivery) subject() entry {
	return entry{Key: d.event.Key, Value: d.object, Deadline: d.event.Deadline}
}

func (d *delivery) stopTimer() {
	if d.timer != nil {
		d.timer.Stop()
	}
}

func newOutbox() outbox {
	return outbox{all: map[string]*delivery{}, queues: map[string]*queue{}, due: make(chan struct{}, 1)}
}

func (o *outbox) queueOf(hook string) *queue {
	if o.queues[hook] == nil {
		o.queues[hook] = &queue{}
	}
	return o.queues[hook]
}

func (o *outbox) ledgerOf(d *delivery) *ledger {
	if d.state == failed {
		return &o.queueOf(d.Hook).failed
	}
	return &o.queueOf(d.Hook).pending
}

func (o *outbox) add(d *delivery, as state) {
	o.filed++
	o.all[d.ID], d.state, d.seq = d, as, o.filed
	o.ledgerOf(d).add(d)
}

// file adds a delivery that is due now.
func (o *outbox) file(d *delivery) {
	o.add(d, ready)
	o.makeReady(d)
}

func (o *outbox) makeReady(d *delivery) {
	q := o.queueOf(d.Hook)
	d.state, q.ready = ready, append(q.ready, d)
	o.signal()
}

// signal needs no lock.
func (o *outbox) signal() {
	select {
	case o.due <- struct{}{}:
	default:
	}
}

// next claims the webhook's next delivery that is due, or returns nil.
func (q *queue) next() *delivery {
	for len(q.ready) > 0 {
		d := q.ready[0]
		q.ready[0], q.ready = nil, q.ready[1:]
		if d.state == ready {
			d.state = claimed
			return d
		}
	}
	return nil
}

func (o *outbox) remove(d *delivery) {
	d.stopTimer()
	o.ledgerOf(d).remove(d)
	delete(o.all, d.ID)
	d.state = gone
}

func (o *outbox) counts() (pending, failed int) {
	for _, q := range o.queues {
		pending, failed = pending+q.pending.count, failed+q.failed.count
	}
	return pending, failed
}

func (o *outbox) bytes() (n int64) {
	for _, q := range o.queues {
		n += q.pending.bytes + q.failed.bytes
	}
	return n
}
