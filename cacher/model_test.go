package cacher_test

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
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

func (m *model) enqueue(it *modelItem) {
	q := &m.s3[m.shardOf[it.key]]
	it.hits, it.parked = 0, false
	if i := slices.Index(q.ghost, it.key); i >= 0 {
		q.ghost[i], q.main = "", append(q.main, it.key)
	} else {
		q.small = append(q.small, it.key)
	}
}

// unpark takes back an item that S3-FIFO had picked while it awaited its verdict.
func (m *model) unpark(it *modelItem) {
	if it.parked {
		m.enqueue(it)
	}
}

func (m *model) dequeue(it *modelItem) {
	q := &m.s3[m.shardOf[it.key]]
	q.small, q.main = without(q.small, it.key), without(q.main, it.key)
	if q.len() < len(q.ghost)/4 {
		q.ghost = nil
	}
}

func without(keys []string, key string) []string {
	return slices.DeleteFunc(slices.Clone(keys), func(k string) bool { return k == key })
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

func (m *model) cost() (sum int64) {
	for _, it := range m.items {
		if m.opts.Cost != nil {
			sum += modelCost(it.key, it.value)
		}
	}
	return sum
}

func byDeadline(a, b *modelItem) int {
	if a.deadline == forever && b.deadline == forever {
		return a.written - b.written
	}
	return cmp.Or(cmp.Compare(a.deadline, b.deadline), a.stamped-b.stamped)
}

// others returns the items of other keys that are live, that are awaited, and the rest.
func (m *model) others(key string) (live, awaited, overdue []*modelItem) {
	for _, it := range m.items {
		switch {
		case it.key == key:
		case m.live(it):
			live = append(live, it)
		case m.awaited(it):
			awaited = append(awaited, it)
		default:
			overdue = append(overdue, it)
		}
	}
	return live, awaited, overdue
}

func (m *model) victim(key string) *modelItem {
	others, awaited, overdue := m.others(key)
	if len(overdue) > 0 {
		return slices.MinFunc(overdue, byDeadline)
	}
	m.hurried = m.hurried || len(awaited) > 0
	if len(others) == 0 && m.opts.MaxStrategy != policies.S3FIFO {
		return nil
	}
	switch m.opts.MaxStrategy {
	case policies.ClosestTTL:
		return slices.MinFunc(others, byDeadline)
	case policies.OldestFirst:
		return slices.MinFunc(others, func(a, b *modelItem) int { return a.written - b.written })
	case policies.NewestFirst:
		return slices.MaxFunc(others, func(a, b *modelItem) int { return a.written - b.written })
	case policies.LRU:
		return slices.MinFunc(others, func(a, b *modelItem) int { return a.used - b.used })
	case policies.S3FIFO:
		return m.s3LiveVictim(key)
	default:
		return nil
	}
}

// s3LiveVictim looks in the key's own shard, then in the next. With so few items, each
// that has any has its share.
func (m *model) s3LiveVictim(key string) *modelItem {
	for i := range m.s3 {
		q := &m.s3[(m.shardOf[key]+i)%len(m.s3)]
		for len(without(slices.Concat(q.small, q.main), key)) > 0 {
			it := m.s3Victim(q, key)
			if m.live(it) {
				return it
			}
			it.parked = true
			m.dequeue(it)
		}
	}
	return nil
}

func (m *model) s3Victim(q *s3Model, spare string) *modelItem {
	for {
		small, main, held := without(q.small, spare), without(q.main, spare), q.len()
		if len(small) > 0 && (len(main) == 0 || len(q.small)*10 >= held) {
			it := m.find(small[0])
			if it.hits < 2 {
				q.ghost = append(q.ghost, it.key)
				q.ghost = q.ghost[max(0, len(q.ghost)-(held-held/10)):]
				return it
			}
			it.hits, q.small, q.main = 0, without(q.small, it.key), append(q.main, it.key)
			continue
		}
		it := m.find(main[0])
		if it.hits == 0 {
			return it
		}
		it.hits--
		q.main = append(without(q.main, it.key), it.key)
	}
}

// makeRoom reports whether key can take value.
func (m *model) makeRoom(key string, value int) bool {
	for {
		count, cost := len(m.items)+1, m.cost()+modelCost(key, value)
		if old := m.find(key); old != nil {
			count, cost = count-1, cost-modelCost(key, old.value)
		}
		if (m.opts.Max == 0 || count <= m.opts.Max) && (m.opts.Cost == nil || cost <= m.opts.MaxCost) {
			return true
		}
		var victim *modelItem
		needed := modelCost(key, value) // what must fit even after the overdue items have gone
		live, awaited, _ := m.others(key)
		staying := awaited
		if m.opts.MaxStrategy == policies.NoAdd {
			staying = slices.Concat(live, awaited)
		}
		for _, it := range staying {
			needed += modelCost(it.key, it.value)
		}
		if m.opts.Cost == nil || needed <= m.opts.MaxCost {
			victim = m.victim(key)
		} else if modelCost(key, value) <= m.opts.MaxCost {
			m.hurried = m.hurried || len(awaited) > 0
		}
		if victim == nil {
			m.stats.Rejections++
			return false
		}
		m.depart(victim, cacher.KickedOut)
		m.forget(victim)
	}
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
