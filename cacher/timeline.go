package cacher

import "iter"

// timeline holds each item that has a deadline in exactly one lane:
//
//	future → late → asking → (gone, or renewed into future)
//	                 ↑   ↓
//	             again ← kept
//
// An item in future may be filed under an earlier stamp than its own. Most
// deadlines that move later move again before they come up, so the filing is
// only corrected when it reaches the top.
type timeline[K comparable, V any] struct {
	future lane[K, V] // not known to be overdue
	late   lane[K, V] // sealed, and waiting for the loop
	asking lane[K, V] // their callbacks are running: at most one per worker
	kept   lane[K, V] // to be asked again in the next pass
	again  lane[K, V] // to be asked again in this pass
}

// laneOf returns nil for an item without a deadline.
func (t *timeline[K, V]) laneOf(it *item[K, V]) *lane[K, V] {
	for _, l := range [...]*lane[K, V]{&t.future, &t.late, &t.asking, &t.kept, &t.again} {
		if l.holds(it) {
			return l
		}
	}
	return nil
}

func (t *timeline[K, V]) file(it *item[K, V], s stamp) {
	if s.at != never {
		t.future.push(slot[K, V]{s, it})
	}
}

func (t *timeline[K, V]) unfile(it *item[K, V]) {
	if l := t.laneOf(it); l != nil {
		l.remove(it)
	}
}

// setAside takes the item off the timeline until the returned func is called.
func (t *timeline[K, V]) setAside(it *item[K, V]) (putBack func()) {
	l := t.laneOf(it)
	if l == nil {
		return func() {}
	}
	s := l.remove(it)
	return func() { l.push(s) }
}

// succeed files it, which has a deadline of its own, in place of old.
func (t *timeline[K, V]) succeed(old, it *item[K, V], lazily bool) {
	s := stamp{it.deadline(), it.seq}
	if filed := t.future.find(old); lazily && filed != nil && filed.at < s.at && s.at != never {
		filed.item, it.Pos = it, old.Pos
		return
	}
	t.unfile(old)
	t.file(it, s)
}

// inherit gives it the deadline of old, which is live, and old's place in line.
func (t *timeline[K, V]) inherit(old, it *item[K, V]) {
	it.due = int64(old.dueWord())
	l := t.laneOf(old)
	if l == nil {
		return
	}
	s := l.remove(old)
	if old.kept() {
		it.extra().kept.Store(true)
		if l == &t.asking {
			l = &t.kept // the write beats the pending verdict
		}
		l.push(slot[K, V]{s.stamp, it})
		return
	}
	t.file(it, stamp{it.deadline(), s.actual().seq})
}

// actual returns the stamp that a slot of future should have.
func (s slot[K, V]) actual() stamp {
	actual := stamp{s.item.deadline(), s.seq}
	if actual.at != s.at {
		actual.seq = max(actual.seq, s.item.seq)
	}
	if x := s.item.more.Load(); x != nil {
		actual.seq = max(actual.seq, x.slid.Load())
	}
	return actual
}

// correctTop refiles the top of future, and reports whether it had to.
func (t *timeline[K, V]) correctTop() bool {
	top := t.future.top()
	actual := top.actual()
	if actual != top.stamp {
		t.future.remove(top.item)
		t.file(top.item, actual)
	}
	return actual != top.stamp
}

// sealNext takes one step towards moving all that is due by limit into late.
// It reports false when there is no step left.
func (t *timeline[K, V]) sealNext(limit stamp) bool {
	top := t.future.top()
	if limit.before(top.stamp) {
		return false
	}
	if !t.correctTop() && top.item.swapDue(top.at, ^top.at) {
		t.late.push(t.future.remove(top.item))
	}
	return true
}

// sealFirst is sealNext, but goes only as far as to have the earliest overdue item
// on top of late. One that was set aside may still be in future, with others sealed.
func (t *timeline[K, V]) sealFirst(limit stamp) bool {
	if first := t.late.top(); first.before(limit) {
		limit = first.stamp
	}
	return t.sealNext(limit)
}

// keep moves an item from asking to kept, which makes it live.
func (t *timeline[K, V]) keep(it *item[K, V]) {
	it.extra().kept.Store(true)
	t.kept.push(t.asking.remove(it))
}

// recall queues the kept items to be asked again.
func (t *timeline[K, V]) recall() {
	if t.again.len == 0 {
		t.again, t.kept = t.kept, t.again
	}
	for t.kept.len > 0 {
		t.again.push(t.kept.remove(t.kept.top().item))
	}
}

// next returns a time no later than the earliest deadline that awaits a pass.
func (t *timeline[K, V]) next() instant {
	return min(t.future.top().at, t.late.top().at, t.kept.top().at, t.again.top().at)
}

// asked returns the earliest slot of asking that is kept, or that is not, and
// how many such slots there are.
func (t *timeline[K, V]) asked(kept bool) (first slot[K, V], count int) {
	first.stamp = through(never)
	for s := range t.asking.all {
		if s.item.kept() == kept {
			count++
			if s.before(first.stamp) {
				first = s
			}
		}
	}
	return first, count
}

// overdue counts the sealed items that are not kept.
func (t *timeline[K, V]) overdue() int {
	_, asked := t.asked(false)
	return int(t.late.len) + asked
}

// firstOverdue returns the overdue item with the earliest deadline, or nil.
func (t *timeline[K, V]) firstOverdue(now instant) *item[K, V] {
	if t.asking.len > 0 {
		if first, n := t.asked(false); n > 0 {
			return first.item
		}
	}
	for more := true; more; {
		more = t.sealFirst(through(now))
	}
	return t.late.top().item
}

// unasked yields the overdue items that the loop has not reached, in no
// particular order.
func (t *timeline[K, V]) unasked(now instant) iter.Seq[*item[K, V]] {
	return func(yield func(*item[K, V]) bool) {
		for more := true; more; {
			more = t.sealNext(through(now))
		}
		for s := range t.late.all {
			if !yield(s.item) {
				return
			}
		}
	}
}

// overdueCosts reports whether the overdue items cost at least need in all. It
// looks at no more of them than it has to.
func (t *timeline[K, V]) overdueCosts(need int64, now instant) bool {
	for _, l := range [...]*lane[K, V]{&t.asking, &t.late} {
		for s := range l.all {
			if need <= 0 {
				return true
			} else if !s.item.kept() {
				need -= s.item.cost()
			}
		}
	}
	for need > 0 {
		next, sealed := t.future.top().item, t.late.len
		if !t.sealNext(through(now)) {
			return false
		} else if t.late.len > sealed {
			need -= next.cost()
		}
	}
	return true
}

// earliest returns the live item with the earliest deadline, or nil. No item
// may be overdue.
func (t *timeline[K, V]) earliest() *item[K, V] {
	for t.future.len > 0 {
		if !t.correctTop() {
			break
		}
	}
	first, _ := t.asked(true)
	for _, s := range [...]slot[K, V]{t.future.top(), t.kept.top(), t.again.top()} {
		if s.before(first.stamp) {
			first = s
		}
	}
	return first.item
}
