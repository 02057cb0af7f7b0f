package state

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
)

// outbox is the deliveries, and knows no rule about them.
type outbox struct {
	all    map[string]*delivery // by ID
	queues map[string]*queue    // by webhook
	// unreadable has, by key, those whose last failure was store.Unreadable.
	unreadable map[string][]*delivery
	added      uint64
	bytes      int64 // of all, each with its error, and its key once more for its hold
}

type queue struct {
	pending, failed list
	ready           []*delivery // some may no longer be
	attempted       int         // of them all, those that have had an attempt
}

// list is deliveries in the order of their seq. A removal leaves a hole, so that a page can be
// found by binary search.
type list struct {
	slots []slot // the first is no hole
	count int
	bytes int64
}

type slot struct {
	seq      uint64
	delivery *delivery // nil for a hole
}

// find returns the index of the first slot at or after seq.
func (l *list) find(seq uint64) int {
	i, _ := slices.BinarySearchFunc(l.slots, seq, func(a slot, seq uint64) int { return cmp.Compare(a.seq, seq) })
	return i
}

func (o *outbox) listOf(d *delivery) *list {
	if o.queues[d.Hook] == nil {
		o.queues[d.Hook] = &queue{}
	}
	if d.Failed {
		return &o.queues[d.Hook].failed
	}
	return &o.queues[d.Hook].pending
}

func (o *outbox) add(d *delivery) {
	o.added++
	l, size := o.listOf(d), d.event.Size()
	o.all[d.ID], d.seq, o.bytes = d, o.added, o.bytes+size+int64(len(d.Item.Key)+len(d.Error))
	l.slots, l.count, l.bytes = append(l.slots, slot{d.seq, d}), l.count+1, l.bytes+size
	o.queues[d.Hook].attempted += min(d.Attempts, 1)
	o.noteUnreadable(d)
}

func (o *outbox) countAttempt(d *delivery, failure string) {
	if d.Attempts++; d.Attempts == 1 {
		o.queues[d.Hook].attempted++
	}
	o.forgetUnreadable(d)
	o.bytes, d.Error = o.bytes+int64(len(failure)-len(d.Error)), failure
	o.noteUnreadable(d)
}

func (o *outbox) noteUnreadable(d *delivery) {
	if key := d.Item.Key; strings.HasPrefix(d.Error, store.Unreadable) {
		o.unreadable[key] = append(o.unreadable[key], d)
	}
}

func (o *outbox) forgetUnreadable(d *delivery) {
	key := d.Item.Key
	if rest := slices.DeleteFunc(o.unreadable[key], func(other *delivery) bool { return other == d }); len(rest) > 0 {
		o.unreadable[key] = rest
	} else {
		delete(o.unreadable, key)
	}
}

func (o *outbox) remove(d *delivery) {
	l, size := o.listOf(d), d.event.Size()
	delete(o.all, d.ID)
	o.forgetUnreadable(d)
	o.queues[d.Hook].attempted -= min(d.Attempts, 1)
	d.ready, o.bytes = false, o.bytes-size-int64(len(d.Item.Key)+len(d.Error))
	l.slots[l.find(d.seq)].delivery, l.count, l.bytes = nil, l.count-1, l.bytes-size
	for len(l.slots) > 0 && l.slots[0].delivery == nil {
		l.slots = l.slots[1:]
	}
	if len(l.slots) > 2*l.count {
		l.slots = slices.DeleteFunc(l.slots, func(a slot) bool { return a.delivery == nil })
	}
}
