package store_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// model is docs/contributing/engine.md in as few lines as can be, for a namespace under NoAdd. It keeps no
// counter, queue or line: it searches its two lists for everything.
type model struct {
	config store.Config
	now    func() time.Time

	items      map[string]*modelItem // live, overdue or held
	deliveries []*modelDelivery      // in the order of their filing
	turns      int
	timeouts   uint64
}

type modelItem struct {
	key, data, hook string
	deadline        time.Time
	ttl             time.Duration

	held, released bool
	verdict        store.Verdict
	author         *modelDelivery
}

type modelDelivery struct {
	item     *modelItem
	hook     string
	state    string // waiting, running or failed
	attempts int
	failing  bool      // an attempt has failed since it was filed or retried
	due      time.Time // of a retry
	turn     int       // its place in its key's line, or 0
	lined    bool      // it is a retry that a claim may have put in its key's line
	id       string    // the store's, once it has been seen
}

func (d *modelDelivery) name() string {
	return nameOf(d.hook, d.item.key, d.item.data, d.item.deadline)
}

// nameOf tells deliveries apart, since no two steps write the same data.
func nameOf(hook, key, data string, deadline time.Time) string {
	return fmt.Sprint(hook, " ", key, "=", data, "@", deadline.UnixMilli()%1e7)
}

func (m *model) live(key string) *modelItem {
	if it := m.items[key]; it != nil && !it.held && (it.deadline.IsZero() || m.now().Before(it.deadline)) {
		return it
	}
	return nil
}

func (m *model) where(match func(*modelDelivery) bool) []*modelDelivery {
	return slices.DeleteFunc(slices.Clone(m.deliveries), func(d *modelDelivery) bool { return !match(d) })
}

func (m *model) of(it *modelItem) []*modelDelivery {
	return m.where(func(d *modelDelivery) bool { return d.item == it })
}

func (m *model) final(d *modelDelivery) bool { return m.items[d.item.key] != d.item }

// fire fires every overdue item. No caller can tell that a program's stay where they are for a while.
func (m *model) fire() {
	for key, it := range m.items {
		if it.held || m.live(key) != nil {
			continue
		}
		it.held, m.timeouts = true, m.timeouts+1
		for _, hook := range slices.Compact([]string{it.hook, m.config.Hooks.OnTimeout}) {
			if hook != "" {
				m.turns++
				m.deliveries = append(m.deliveries, &modelDelivery{item: it, hook: hook, state: "waiting", turn: m.turns})
			}
		}
		if len(m.of(it)) == 0 {
			delete(m.items, key)
		}
	}
}

func (m *model) backlogged(hook string) bool {
	return len(m.where(func(d *modelDelivery) bool { return d.hook == hook && d.state != "failed" })) >= m.config.MaxPending
}

func (m *model) full(key string) bool {
	used := 0
	for other, it := range m.items {
		if other != key && !it.released {
			used++
		}
	}
	own := m.items[key]
	return used >= m.config.Slots && (own == nil || own.released)
}

func (m *model) store(key, data, hook string, ttl, ownTTL time.Duration) *modelItem {
	it := &modelItem{key: key, data: data, hook: hook, ttl: ownTTL}
	if ttl != forever {
		it.deadline = m.now().Add(max(ttl, 0))
	}
	m.items[key] = it // which detaches the one before
	return it
}

func (it *modelItem) until(deadline time.Time) { it.deadline = cmp.Or(deadline, it.deadline) }

// do returns whether the key was found, and the error.
func (m *model) do(op store.Op) (bool, error) {
	old := m.live(op.Key)
	adds := func(hook string) bool {
		had := old != nil && !old.deadline.IsZero() && (hook == old.hook || hook == m.config.Hooks.OnTimeout)
		return hook != "" && !had && m.backlogged(hook)
	}
	switch op.Kind {
	case store.Put, store.Touch:
		data, hook, ttl := string(op.Value.Data), op.Hooks.OnTimeout, op.TTL
		if op.Kind == store.Touch && old == nil {
			return false, nil
		} else if op.Kind == store.Touch {
			data, hook, ttl = old.data, old.hook, cmp.Or(ttl, old.ttl)
		}
		if (ttl != forever || !op.Until.IsZero()) && (adds(hook) || adds(m.config.Hooks.OnTimeout)) {
			return old != nil, store.ErrBacklog
		} else if m.full(op.Key) {
			return old != nil, store.ErrFull
		}
		m.store(op.Key, data, hook, ttl, cmp.Or(op.OwnTTL, ttl)).until(op.Until)
	case store.Cancel, store.Delete:
		it := m.items[op.Key]
		delete(m.items, op.Key)
		for _, d := range m.of(it) {
			if op.Kind == store.Cancel && d.hook == store.Callback && d.state == "waiting" {
				m.forget(d)
				return true, nil
			}
		}
	default:
	}
	return old != nil, nil
}

func (m *model) forget(d *modelDelivery) {
	d.state = "answered"
	m.deliveries = m.where(func(other *modelDelivery) bool { return other != d })
}

// mayRun reports whether a claim can take a delivery, and whether it must if it has the quota. Between a
// key's retry that is due and another of its deliveries, either may have come first.
func (m *model) mayRun(d *modelDelivery) (may, must bool) {
	ready := func(d *modelDelivery) bool { return d.state == "waiting" && !d.due.After(m.now()) }
	if !ready(d) || (d.hook == store.Callback) != m.config.Program {
		return false, false
	}
	must = true
	for _, other := range m.deliveries {
		if other == d || d.hook != store.Callback || other.hook != d.hook || other.item.key != d.item.key {
			continue
		} else if other.state == "running" || !d.failing && !other.failing && other.turn < d.turn {
			return false, false
		}
		if ready(other) && (d.failing || other.failing) {
			must = false
		}
	}
	return true, must
}

func (m *model) settle(d *modelDelivery, o store.Outcome) {
	d.lined = d.lined && o.Kind == store.Extend
	switch o.Kind {
	case store.Extend:
		return
	case store.Unsent:
		d.state = "waiting"
		return
	case store.Success:
		m.forget(d)
	case store.Retry:
		d.state, d.failing, d.due = "waiting", true, m.now().Add(o.RetryIn)
	case store.GiveUp:
		d.state, d.failing, d.due = "failed", false, time.Time{}
	}
	d.attempts++
	m.decide(d, o.Verdict)
}

func (m *model) decide(d *modelDelivery, v store.Verdict) {
	it := d.item
	if m.final(d) {
		return
	}
	prevails := v.TTL != 0 && (d.hook == store.Callback || d.hook == it.hook && !v.Keep)
	if prevails || v.Renews() || !it.verdict.Renews() && v.TTL > it.verdict.TTL {
		it.verdict, it.author = v, d
	}
	left := m.of(it)
	awaited := slices.ContainsFunc(left, func(d *modelDelivery) bool { return d.state != "failed" && (!d.failing || m.backlogged(d.hook)) })
	down := slices.ContainsFunc(left, func(d *modelDelivery) bool { return d.hook != store.Callback && (d.failing || d.state == "failed") })
	switch v = it.verdict; {
	case v.TTL != 0 && (prevails || !awaited) && m.full(it.key) && !m.config.Program:
		it.verdict, it.author.state, it.author.failing, it.author.due = store.Verdict{}, "failed", false, time.Time{}
		m.deliveries = append(m.deliveries, it.author)
	case v.TTL != 0 && (prevails || !awaited):
		data, ownTTL := it.data, v.TTL
		if v.Value != nil {
			data = string(v.Value.Data)
		}
		if v.Keep {
			ownTTL = max(it.ttl, 1)
		}
		m.store(it.key, data, it.hook, v.TTL, ownTTL).until(v.Until)
	case len(left) == 0:
		delete(m.items, it.key)
	case v.TTL == 0 && down:
		it.released = true
	}
}

// dropFailed keeps each hook's newest failed deliveries. failedAt orders them.
func (m *model) dropFailed(failedAt map[*modelDelivery]int) {
	for _, d := range m.deliveries {
		newer := m.where(func(o *modelDelivery) bool {
			return o.hook == d.hook && o.state == "failed" && failedAt[o] > failedAt[d]
		})
		if d.state == "failed" && len(newer) >= m.config.MaxPending {
			if m.forget(d); !m.final(d) && len(m.of(d.item)) == 0 {
				delete(m.items, d.item.key)
			}
		}
	}
}

// summary is what a store must show too, as run.summary has it.
func (m *model) summary(withDeliveries bool) string {
	var lines []string
	info := store.Info{Timeouts: m.timeouts}
	for key, it := range m.items {
		if !it.released {
			info.Bytes += store.Cost(key, text(it.data))
		}
		if m.config.Program {
			lines = append(lines, fmt.Sprint(nameOf("seen", key, it.data, it.deadline), " ", it.held))
		}
		if !it.held {
			lines, info.Items = append(lines, nameOf("live", key, it.data, it.deadline)), info.Items+1
		}
	}
	for _, d := range m.deliveries {
		if d.state == "failed" {
			info.Failed++
		} else if info.Pending++; d.hook == store.Callback && d.failing {
			info.Failing++
		}
		if withDeliveries {
			lines = append(lines, fmt.Sprint(d.name(), " ", d.state, " ", d.attempts, " ", m.final(d), " ", d.state == "waiting" && d.due.After(m.now())))
		}
	}
	slices.Sort(lines)
	return fmt.Sprintf("%+v\n%s", info, strings.Join(lines, "\n"))
}
