package memstore

import (
	"cmp"
	"iter"
	"slices"
)

// ledger is deliveries in the order of their seq. A removal leaves a hole, so that
// a page can be found by binary search.
type ledger struct {
	lines []line // the first is no hole
	count int
	bytes int64
}

type line struct {
	seq      uint64
	delivery *delivery // nil for a hole
}

func (l *ledger) add(d *delivery) {
	l.lines = append(l.lines, line{d.seq, d})
	l.count++
	l.bytes += d.event.Size()
}

// find returns the index of the first line at or after seq.
func (l *ledger) find(seq uint64) int {
	i, _ := slices.BinarySearchFunc(l.lines, seq, func(a line, seq uint64) int { return cmp.Compare(a.seq, seq) })
	return i
}

func (l *ledger) remove(d *delivery) {
	l.lines[l.find(d.seq)].delivery = nil
	l.count--
	l.bytes -= d.event.Size()
	for len(l.lines) > 0 && l.lines[0].delivery == nil {
		l.lines = l.lines[1:]
	}
	if len(l.lines) > 2*l.count {
		l.lines = slices.DeleteFunc(l.lines, func(a line) bool { return a.delivery == nil })
	}
}

func (l *ledger) oldest() *delivery { return l.lines[0].delivery }

func (l *ledger) from(seq uint64) iter.Seq[*delivery] {
	return func(yield func(*delivery) bool) {
		for _, a := range l.lines[l.find(seq):] {
			if a.delivery != nil && !yield(a.delivery) {
				return
			}
		}
	}
}
