package cacher_test

import (
	"cmp"
	"slices"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

// This file is how the model makes room.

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

// nearOverdue returns the earliest item of the key's shard that is overdue and not awaited, or nil.
func (m *model) nearOverdue(key string) *modelItem {
	_, _, overdue := m.others("")
	overdue = slices.DeleteFunc(overdue, func(it *modelItem) bool { return m.shardOf[it.key] != m.shardOf[key] })
	if len(overdue) == 0 {
		return nil
	}
	return slices.MinFunc(overdue, byDeadline)
}

// makeRoom reports whether key can take value.
func (m *model) makeRoom(key string, value int) bool {
	for first := true; ; first = false {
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
		if near := m.nearOverdue(key); first && near != nil && near.key != key && (m.opts.Cost == nil || cost-m.cost() <= modelCost(near.key, near.value) && modelCost(key, value) <= m.opts.MaxCost) {
			victim = near
		} else if m.opts.Cost == nil || needed <= m.opts.MaxCost {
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
