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
	opts  options
	now   time.Duration
	seq   int
	items []*modelItem
	stats cacher.Stats
	log   []string
	plans map[int]plan
	deaf  bool // there is no OnRemove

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
	ttl, deadline          time.Duration
	written, used, stamped int
	hits                   int
	hooked, kept           bool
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

func (m *model) next() int { m.seq++; return m.seq }

func (m *model) live(it *modelItem) bool { return it != nil && (it.kept || m.now < it.deadline) }

func (m *model) find(key string) *modelItem {
	if i := slices.IndexFunc(m.items, func(it *modelItem) bool { return it.key == key }); i >= 0 {
		return m.items[i]
	}
	return nil
}

func (m *model) visible(key string) *modelItem {
	if it := m.find(key); m.live(it) || m.opts.ServeStale {
		return it
	}
	return nil
}

func (m *model) note(what string, it *modelItem) {
	m.log = append(m.log, fmt.Sprintf("%s %s=%d due %v at %v", what, it.key, it.value, it.deadline, m.now))
}

func (m *model) restart(it *modelItem, ttl time.Duration) {
	it.ttl, it.kept, it.stamped = cmp.Or(ttl, it.ttl), false, m.next()
	it.deadline = forever
	if it.ttl != forever {
		it.deadline = m.now + max(it.ttl, 0)
	}
}

func (m *model) use(it *modelItem) { it.used, it.hits = m.next(), min(it.hits+1, 3) }

func (m *model) ask(it *modelItem, what string) {
	m.stats.Timeouts++
	if it.hooked {
		m.note("own "+what, it)
	}
	m.note(what, it)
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

func (m *model) victim(key string) *modelItem {
	others := slices.DeleteFunc(slices.Clone(m.items), func(it *modelItem) bool { return it.key == key })
	if overdue := slices.DeleteFunc(slices.Clone(others), m.live); len(overdue) > 0 {
		return slices.MinFunc(overdue, byDeadline)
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
		return m.s3Victim(m.s3Shard(key), key)
	default:
		return nil
	}
}

// s3Shard picks the key's own shard or the next that has another item. With so few,
// each of those has its share.
func (m *model) s3Shard(key string) *s3Model {
	for i := m.shardOf[key]; ; i++ {
		q := &m.s3[i%len(m.s3)]
		if len(without(slices.Concat(q.small, q.main), key)) > 0 {
			return q
		}
	}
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
		for _, it := range m.items {
			if m.opts.MaxStrategy == policies.NoAdd && it.key != key && m.live(it) {
				needed += modelCost(it.key, it.value)
			}
		}
		if m.opts.Cost == nil || needed <= m.opts.MaxCost {
			victim = m.victim(key)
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
	} else {
		it = &modelItem{key: key, used: m.next()}
		m.items = append(m.items, it)
		q := &m.s3[m.shardOf[key]]
		if i := slices.Index(q.ghost, key); i >= 0 {
			q.ghost[i], q.main = "", append(q.main, key)
		} else {
			q.small = append(q.small, key)
		}
	}
	it.value, it.written = value, m.next()
	return it
}

func (m *model) set(key string, value int, ttl time.Duration, hooked bool) bool {
	it := m.write(key, value)
	if it != nil {
		it.hooked = hooked
		m.restart(it, cmp.Or(ttl, m.opts.TTL, forever))
	}
	return it != nil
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
	for tick := m.now.Truncate(m.opts.Interval) + m.opts.Interval; tick <= end; tick += m.opts.Interval {
		m.now = tick
		m.pass()
	}
	m.now = end
}

func (m *model) pass() {
	due := slices.DeleteFunc(slices.Clone(m.items), func(it *modelItem) bool { return it.deadline > m.now })
	slices.SortFunc(due, byDeadline)
	for _, it := range due {
		if slices.Contains(m.items, it) { // an earlier Refresh may have needed its room
			m.timeOut(it)
		}
	}
}

func (m *model) timeOut(it *modelItem) {
	m.ask(it, "timeout")
	own, wins := m.plans[it.value].own, m.plans[it.value].global
	if it.hooked && (own.kind == "renew" || own.kind == "refresh" || wins.kind == "expire") {
		wins = own
	}
	it.kept = true // for a Refresh: the old value is Replaced, not Expired
	switch {
	case wins.kind == "keep":
	case wins.kind == "renew", wins.kind == "refresh" && m.write(it.key, refreshed(it.value)) != nil:
		m.restart(it, wins.ttl)
	default:
		m.noteRemoval(cacher.Expired, it)
		m.forget(it)
	}
}
