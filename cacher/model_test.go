package cacher_test

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
)

// model is the plain reference for the state-machine test: a slice of items,
// scanned for everything. Times count from the cache's creation.
type model struct {
	opts    options
	now     time.Duration
	seq     int
	items   []*modelItem
	stats   cacher.Stats
	log     []string
	plans   map[int]plan
	deaf    bool // there is no OnRemove
	mute    bool // there is no global OnTimeout
	hurried bool

	shardOf map[string]int
	s3      []s3Model // by shard
}

// s3Model is S3-FIFO's queues.
type s3Model struct {
	small, main []string
	ghost       []string // "" where a key was taken back
}

func (q *s3Model) len() int { return len(q.small) + len(q.main) }

type modelItem struct {
	key                    string
	value                  int
	ttl, deadline, maxAge  time.Duration
	written, used, stamped int
	hits                   int
	hooked, kept, parked   bool
}

// plan is what the two timeout callbacks answer for a value.
type plan struct{ own, global answer }

type answer struct {
	kind string
	ttl  time.Duration
}

// refreshed is the value that a Refresh puts in place of value.
func refreshed(value int) int { return (value + 1) % modelValues }

const modelValues = 8

func modelCost(_ string, value int) int64 { return int64(value % 4) }

// modelTTL is the TTLFunc.
func modelTTL(_ string, value int) time.Duration { return time.Duration(value-1) * sec }

func (m *model) ttlFor(ttl time.Duration, value int, otherwise time.Duration) time.Duration {
	if ttl == cacher.DefaultTTL && m.opts.TTLFunc != nil {
		return cmp.Or(modelTTL("", value), -1)
	}
	return cmp.Or(ttl, otherwise)
}

// awaited reports whether an item is overdue and keeps its slot.
func (m *model) awaited(it *modelItem) bool { return m.opts.AwaitVerdicts && !m.live(it) && m.asks(it) }

func (m *model) asks(it *modelItem) bool { return it.hooked || !m.mute }

// moveTo ends each Keep that reaches its MaxAge.
func (m *model) moveTo(now time.Duration) {
	m.now = now
	for _, it := range m.items {
		if it.kept && it.maxAge <= now {
			it.kept, it.deadline = false, it.maxAge
		}
	}
}

func (m *model) next() int { m.seq++; return m.seq }

func (m *model) live(it *modelItem) bool { return it != nil && (it.kept || m.now < it.deadline) }

func (m *model) find(key string) *modelItem {
	if i := slices.IndexFunc(m.items, func(it *modelItem) bool { return it.key == key }); i >= 0 {
		return m.items[i]
	}
	return nil
}

func (m *model) visible(key string) *modelItem {
	if it := m.find(key); m.live(it) || it != nil && m.opts.ServeStale && m.asks(it) && m.now < it.maxAge {
		return it
	}
	return nil
}

func (m *model) note(what string, it *modelItem) {
	m.log = append(m.log, fmt.Sprintf("%s %s=%d due %v at %v", what, it.key, it.value, it.deadline, m.now))
}

func (m *model) restart(it *modelItem, ttl time.Duration) {
	it.ttl, it.kept, it.stamped = cmp.Or(ttl, it.ttl), false, m.next()
	it.deadline = it.maxAge
	if it.ttl != forever {
		it.deadline = min(m.now+max(it.ttl, 0), it.maxAge)
	}
	m.unpark(it)
}

func (m *model) use(it *modelItem) { it.used, it.hits = m.next(), min(it.hits+1, 3) }

func (m *model) ask(it *modelItem, what string) {
	m.stats.Timeouts++
	if it.hooked {
		m.note("own "+what, it)
	}
	if !m.mute {
		m.note(what, it)
	}
}

// depart logs the callbacks for a value that a write displaces.
func (m *model) depart(it *modelItem, reason cacher.Reason) {
	switch {
	case !m.live(it):
		m.ask(it, "final")
		reason = cacher.Expired
	case reason == cacher.KickedOut:
		m.stats.Kickouts++
		m.note("kickout", it)
	}
	m.noteRemoval(reason, it)
}

func (m *model) noteRemoval(reason cacher.Reason, it *modelItem) {
	if !m.deaf {
		m.note(reason.String(), it)
	}
}

func (m *model) forget(it *modelItem) {
	m.items = slices.DeleteFunc(m.items, func(o *modelItem) bool { return o == it })
	if !it.parked {
		m.dequeue(it)
	}
}

func (m *model) remove(key string) (int, bool) {
	it := m.find(key)
	if it == nil {
		return 0, false
	}
	m.depart(it, cacher.Removed)
	m.forget(it)
	if !m.live(it) {
		return 0, false
	}
	return it.value, true
}

func (m *model) cancel(key string) (int, bool) {
	it := m.find(key)
	if it == nil {
		return 0, false
	}
	m.noteRemoval(cacher.Removed, it)
	m.forget(it)
	return it.value, true
}

func (m *model) removeAll() {
	slices.SortFunc(m.items, func(a, b *modelItem) int { return a.written - b.written })
	for _, it := range m.items {
		m.depart(it, cacher.Removed)
	}
	m.items = nil
	clear(m.s3)
}

// write changes only the value, and returns nil if there is no room.
func (m *model) write(key string, value int) *modelItem {
	if !m.makeRoom(key, value) {
		return nil
	}
	it := m.find(key)
	if it != nil {
		m.depart(it, cacher.Replaced)
		m.use(it)
		m.unpark(it)
	} else {
		it = &modelItem{key: key, used: m.next()}
		m.items = append(m.items, it)
		m.enqueue(it)
	}
	it.value, it.written, it.maxAge = value, m.next(), forever
	if m.opts.MaxAge > 0 {
		it.maxAge = m.now + m.opts.MaxAge
	}
	return it
}

func (m *model) set(key string, value int, ttl time.Duration, hooked bool) bool {
	it := m.write(key, value)
	if it != nil {
		it.hooked = hooked
		m.restart(it, m.ttlFor(ttl, value, cmp.Or(m.opts.TTL, forever)))
	}
	return it != nil
}

func (m *model) setUntil(key string, value int, deadline time.Duration, hooked bool) bool {
	ok := m.set(key, value, cmp.Or(max(deadline-m.now, 0), -1), hooked)
	if ok && deadline < m.now {
		m.find(key).deadline = deadline
	}
	return ok
}

func (m *model) count(hit bool) {
	if hit {
		m.stats.Hits++
	} else {
		m.stats.Misses++
	}
}

func (m *model) get(key string) (int, bool) {
	it := m.visible(key)
	m.count(it != nil)
	if it == nil {
		return 0, false
	}
	m.use(it)
	if m.opts.Sliding && m.live(it) {
		m.restart(it, cacher.DefaultTTL)
	}
	return it.value, true
}

func (m *model) advance(d time.Duration) {
	end := m.now + d
	m.hurriedPasses()
	for tick := m.now.Truncate(m.opts.Interval) + m.opts.Interval; tick <= end; tick += m.opts.Interval {
		m.moveTo(tick)
		m.pass(true)
		m.hurriedPasses()
	}
	m.moveTo(end)
}

func (m *model) hurriedPasses() {
	for m.hurried {
		m.hurried = false
		m.pass(false)
	}
}

func (m *model) pass(withKept bool) {
	due := slices.DeleteFunc(slices.Clone(m.items), func(it *modelItem) bool { return it.deadline > m.now || it.kept && !withKept })
	slices.SortFunc(due, byDeadline)
	for _, it := range due {
		if slices.Contains(m.items, it) { // an earlier Refresh may have needed its room
			m.timeOut(it)
		}
	}
}

func (m *model) timeOut(it *modelItem) {
	own, wins := m.plans[it.value].own, m.plans[it.value].global
	if m.mute {
		wins = answer{kind: "expire"}
	}
	if it.hooked && (own.kind == "renew" || own.kind == "refresh" || wins.kind == "expire") {
		wins = own
	}
	if it.maxAge <= m.now {
		m.ask(it, "final")
		wins.kind = "expire"
	} else {
		m.ask(it, "timeout")
	}
	it.kept = true // for a Refresh: the old value is Replaced, not Expired
	switch {
	case wins.kind == "keep":
		m.unpark(it)
	case wins.kind == "renew":
		m.restart(it, wins.ttl)
	case wins.kind == "refresh" && m.write(it.key, refreshed(it.value)) != nil:
		m.restart(it, m.ttlFor(wins.ttl, it.value, it.ttl))
	default:
		m.noteRemoval(cacher.Expired, it)
		m.forget(it)
	}
}
