package state

import (
	"cmp"
	"container/heap"
	"slices"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// outbox is the deliveries in their orders, and knows no rule about them.
type outbox struct {
	all   map[string]*delivery // by ID
	hooks map[string]*hookBox
	// lines has, by key, the deliveries to the Callback that run or wait only for a worker, in the order of their turns.
	lines byKey
	// unreadable has those whose last failure was store.Unreadable.
	unreadable byKey
	added      uint64
	bytes      int64 // of all, when they are saved
}

// hookBox is one hook's deliveries. A waiting one is in a queue, unless it waits for its turn in a line.
type hookBox struct {
	pending, failed        list
	firstAttempts, retries queue
	attempted              int // of them all, those that have had an attempt
}

// delivery is a Delivery with what a restart need not keep.
type delivery struct {
	Delivery
	event  *events.Event
	hold   *hold  // that its item has, or had
	seq    uint64 // orders it in its list
	inLine bool

	queue    *queue // that it is in, if any
	queuedAt time.Time
	index    int

	failures     int // since it was filed, loaded or retried
	firstFailure time.Time
}

func (o *outbox) boxOf(hook string) *hookBox {
	if o.hooks[hook] == nil {
		o.hooks[hook] = &hookBox{}
	}
	return o.hooks[hook]
}

func (o *outbox) listOf(d *delivery) *list {
	if d.State == Failed {
		return &o.boxOf(d.Hook).failed
	}
	return &o.boxOf(d.Hook).pending
}

func (o *outbox) add(d *delivery) {
	o.added++
	l := o.listOf(d)
	o.all[d.ID], d.seq = d, o.added
	l.slots, l.count, l.bytes = append(l.slots, slot{d.seq, d}), l.count+1, l.bytes+d.event.Size()
	o.count(d, 1)
}

func (o *outbox) remove(d *delivery) {
	l := o.listOf(d)
	delete(o.all, d.ID)
	d.dequeue()
	o.count(d, -1)
	l.slots[l.find(d.seq)].delivery, l.count, l.bytes = nil, l.count-1, l.bytes-d.event.Size()
	for len(l.slots) > 0 && l.slots[0].delivery == nil {
		l.slots = l.slots[1:]
	}
	if len(l.slots) > 2*l.count {
		l.slots = slices.DeleteFunc(l.slots, func(a slot) bool { return a.delivery == nil })
	}
}

func (o *outbox) countAttempt(d *delivery, failure string) {
	o.count(d, -1)
	d.Attempts, d.Error = d.Attempts+1, failure
	o.count(d, 1)
}

// ShortFailure is how much of a failure's text a delivery has room for from the start.
const ShortFailure = 48

// DeliverySize is the most that a delivery takes when it is saved, with its hold and a short failure.
func DeliverySize(e object.Entry, hook string) int64 {
	const fixed = 150 + ShortFailure
	return SizeOf(e).Cost - store.ItemOverhead + fixed + int64(len(e.Key)+2*len(hook)) + e.Value.Hooks().Len()
}

// count adds a delivery to what depends on its attempts, or with a sign of -1 takes it off.
func (o *outbox) count(d *delivery, sign int) {
	o.bytes += int64(sign) * (DeliverySize(d.Item, d.Hook) + int64(max(len(d.Error)-ShortFailure, 0)))
	o.hooks[d.Hook].attempted += sign * min(d.Attempts, 1)
	if unreadable := strings.HasPrefix(d.Error, store.Unreadable); unreadable && sign > 0 {
		o.unreadable.add(d)
	} else if unreadable {
		o.unreadable.remove(d)
	}
}

// byKey has deliveries by their item's key, in the order in which they were added.
type byKey map[string][]*delivery

func (m byKey) add(d *delivery) { m[d.Item.Key] = append(m[d.Item.Key], d) }

func (m byKey) remove(d *delivery) {
	switch all := m[d.Item.Key]; {
	case len(all) == 1:
		delete(m, d.Item.Key)
	case all[0] == d: // which takes no copying
		all[0], m[d.Item.Key] = nil, all[1:]
	default:
		m[d.Item.Key] = slices.DeleteFunc(all, func(other *delivery) bool { return other == d })
	}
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

// queue is a heap of deliveries by the time that they are queued at.
type queue []*delivery

func (q *queue) first() *delivery {
	if len(*q) == 0 {
		return nil
	}
	return (*q)[0]
}

func (q *queue) add(d *delivery, at time.Time) {
	d.dequeue()
	d.queue, d.queuedAt = q, at
	heap.Push(q, d)
}

func (d *delivery) dequeue() {
	if d.queue != nil {
		heap.Remove(d.queue, d.index)
		d.queue = nil
	}
}

func (q *queue) Len() int { return len(*q) }

func (q *queue) Less(i, j int) bool {
	a, b := (*q)[i], (*q)[j]
	return cmp.Or(a.queuedAt.Compare(b.queuedAt), cmp.Compare(a.seq, b.seq)) < 0
}

func (q *queue) Swap(i, j int) {
	all := *q
	all[i], all[j] = all[j], all[i]
	all[i].index, all[j].index = i, j
}

func (q *queue) Push(d any) { d.(*delivery).index, *q = len(*q), append(*q, d.(*delivery)) }

func (q *queue) Pop() any {
	*q = slices.Delete(*q, len(*q)-1, len(*q))
	return nil
}
