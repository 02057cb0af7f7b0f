package cacher_test

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

func init() { // defaults, which -rapid.seed and the like override
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.steps": "60", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

var (
	anyKey   = rapid.SampledFrom([]string{"a", "b", "c", "d", "e", "f", "g"})
	anyValue = rapid.IntRange(0, modelValues-1)
	anyTTL   = rapid.SampledFrom([]time.Duration{sec, 2 * sec, 3 * sec, 7 * sec, cacher.DefaultTTL, forever, 1, -1})
	anyStep  = rapid.SampledFrom([]time.Duration{sec, 2 * sec, 5 * sec, sec - 1, 1, 0})
	anyReply = rapid.Custom(func(t *rapid.T) answer {
		return answer{rapid.SampledFrom([]string{"expire", "expire", "keep", "renew", "refresh"}).Draw(t, "kind"), anyTTL.Draw(t, "ttl")}
	})
)

// machine runs each operation on a cache and on the model, and compares them.
type machine struct {
	cache *cacher.Cache[string, int]
	clock *clocktest.Clock
	start time.Time
	log   []string
	model model
}

func TestCacheBehavesAsTheReferenceModel(t *testing.T) {
	for _, s := range strategies {
		for _, shards := range []int{1, 4} {
			if shards > 1 && s != policies.NoAdd && s != policies.S3FIFO {
				continue
			}
			t.Run(fmt.Sprintf("%v on %d", s, shards), rapid.MakeCheck(func(t *rapid.T) {
				opts := options{
					MaxStrategy: s,
					Max:         rapid.SampledFrom([]int{1, 2, 3, 4, 5, 6, 0}).Draw(t, "Max"),
					TTL:         rapid.SampledFrom([]time.Duration{0, 4 * sec}).Draw(t, "TTL"),
					Interval:    rapid.SampledFrom([]time.Duration{sec, 3 * sec, 20 * sec}).Draw(t, "Interval"),
					Sliding:     rapid.Bool().Draw(t, "Sliding"),
					ServeStale:  rapid.Bool().Draw(t, "ServeStale"),
					MaxCost:     rapid.SampledFrom([]int64{0, 2, 6}).Draw(t, "MaxCost"),
				}
				opts.MaxAge = rapid.SampledFrom([]time.Duration{0, 0, 2500 * time.Millisecond, 8 * sec}).Draw(t, "MaxAge")
				opts.AwaitVerdicts = rapid.Bool().Draw(t, "AwaitVerdicts")
				opts.AsyncCallbacks = rapid.Bool().Draw(t, "AsyncCallbacks")
				if rapid.Bool().Draw(t, "TTLFunc") {
					opts.TTLFunc = modelTTL
				}
				m := newMachine(t, opts, shards)
				defer m.cache.Close()
				actions := rapid.StateMachineActions(m)
				actions["Set2"], actions["Set3"], actions["Get2"] = m.Set, m.Set, m.Get
				t.Repeat(actions)
				m.shutDown(t)
			}))
		}
	}
}

func newMachine(t *rapid.T, opts options, shards int) *machine {
	m := &machine{clock: clocktest.New()}
	m.start = m.clock.Now()
	if opts.MaxCost > 0 {
		opts.Cost = modelCost
	}
	layout := cacher.Layout[string]{Shards: shards, ShardOf: map[string]int{}}
	layout.Lead = rapid.SampledFrom([]time.Duration{0, 0, sec, 5 * sec}).Draw(t, "lead")
	for key := 'a'; key <= 'g'; key++ {
		layout.ShardOf[string(key)] = rapid.IntRange(0, shards-1).Draw(t, "shard")
	}
	m.model = model{opts: opts, plans: map[int]plan{}, shardOf: layout.ShardOf, s3: make([]s3Model, shards)}
	for value := range modelValues {
		m.model.plans[value] = plan{anyReply.Draw(t, "own"), anyReply.Draw(t, "global")}
	}
	opts.Clock = m.clock
	opts.OnTimeout = func(to timeout) verdict { return m.reply("", to, m.model.plans[to.Value].global) }
	opts.OnKickout = func(e entry) { m.note("kickout", e) }
	opts.OnRemove = func(e entry, why cacher.Reason) { m.note(why.String(), e) }
	if m.model.deaf = rapid.IntRange(0, 3).Draw(t, "without OnRemove") == 3; m.model.deaf {
		opts.OnRemove = nil
	}
	if m.model.mute = rapid.IntRange(0, 3).Draw(t, "without OnTimeout") == 3; m.model.mute {
		opts.OnTimeout = nil
	}
	m.cache = cacher.NewWith(t, opts, layout)
	return m
}

func (m *machine) due(e entry) time.Duration {
	if e.Deadline.IsZero() {
		return forever
	}
	return e.Deadline.Sub(m.start)
}

func (m *machine) note(what string, e entry) {
	m.log = append(m.log, fmt.Sprintf("%s %s=%d due %v at %v", what, e.Key, e.Value, m.due(e), m.clock.Since(m.start)))
}

func (m *machine) reply(prefix string, to timeout, a answer) verdict {
	m.note(prefix+map[bool]string{false: "timeout", true: "final"}[to.Final], entry{Key: to.Key, Value: to.Value, Deadline: to.Deadline})
	return map[string]verdict{"keep": to.Keep(), "renew": to.Renew(a.ttl), "refresh": to.Refresh(refreshed(to.Value), a.ttl)}[a.kind]
}

func (m *machine) drawHooks(t *rapid.T) []cacher.Hook[string, int] {
	if !rapid.Bool().Draw(t, "hooked") {
		return nil
	}
	return []cacher.Hook[string, int]{cacher.OnTimeout(func(to timeout) verdict {
		return m.reply("own ", to, m.model.plans[to.Value].own)
	})}
}

func (m *machine) drawWrite(t *rapid.T) (string, int, time.Duration, []cacher.Hook[string, int]) {
	return anyKey.Draw(t, "key"), anyValue.Draw(t, "value"), anyTTL.Draw(t, "ttl"), m.drawHooks(t)
}

func pair(value int, ok bool) string { return fmt.Sprint(value, ok) }

func (m *machine) Set(t *rapid.T) {
	key, value, ttl, hooks := m.drawWrite(t)
	require.Equal(t, m.model.set(key, value, ttl, hooks != nil), m.cache.Set(key, value, ttl, hooks...) == nil)
}

func (m *machine) SetUntil(t *rapid.T) {
	key, value, _, hooks := m.drawWrite(t)
	deadline := m.model.now + rapid.SampledFrom([]time.Duration{0, 1, -1, -5 * sec, sec, 3 * sec}).Draw(t, "from now")
	require.Equal(t, m.model.setUntil(key, value, deadline, hooks != nil), m.cache.SetUntil(key, value, m.start.Add(deadline), hooks...) == nil)
}

func (m *machine) Load(t *rapid.T) {
	key, value, ttl, hooks := m.drawWrite(t)
	want, hit := m.model.get(key)
	stored := hit || m.model.set(key, value, ttl, hooks != nil)
	if !hit {
		want = value
	}
	got, err := m.cache.GetOrLoad(t.Context(), key, ttl, func(context.Context, string) (int, error) { return value, nil }, hooks...)
	require.Equal(t, pair(want, stored), pair(got, err == nil))
}

// Repeat overwrites and reads often enough to leave holes in the queues.
func (m *machine) Repeat(t *rapid.T) {
	key, value, ttl, hooks := m.drawWrite(t)
	keys := append(rapid.SliceOfN(anyKey, 0, 2).Draw(t, "keys"), key)
	readsInFive := rapid.SampledFrom([]int{0, 0, 2, 5}).Draw(t, "reads in five")
	for i := range rapid.SampledFrom([]int{40, 41, 42, 170}).Draw(t, "calls") {
		key := keys[i%len(keys)]
		if i%5 < readsInFive {
			require.Equal(t, pair(m.model.get(key)), pair(m.cache.Get(key)))
			continue
		}
		require.Equal(t, m.model.set(key, value, ttl, hooks != nil), m.cache.Set(key, value, ttl, hooks...) == nil)
	}
}

func (m *machine) AddOrReplace(t *rapid.T) {
	key, value, ttl, hooks := m.drawWrite(t)
	write, needsLive := m.cache.Add, rapid.Bool().Draw(t, "replace")
	if needsLive {
		write = m.cache.Replace
	}
	stored, err := write(key, value, ttl, hooks...)
	tried := m.model.live(m.model.find(key)) == needsLive
	require.Equal(t, tried && m.model.set(key, value, ttl, hooks != nil), stored)
	require.Equal(t, tried && !stored, err != nil)
}

func (m *machine) UpdateOrCompute(t *rapid.T) {
	key, value, ttl, hooks := m.drawWrite(t)
	action := rapid.SampledFrom([]cacher.Action{cacher.StoreKeepDeadline, cacher.StoreKeepDeadline, cacher.Store, cacher.Delete, cacher.Skip}).Draw(t, "action")
	update := m.cache.Update
	if rapid.Bool().Draw(t, "compute") {
		update = m.cache.Compute
	}
	live, before, calls := m.model.live(m.model.find(key)), 0, 0
	if live {
		before = m.model.find(key).value
	}
	got, err := update(key, ttl, func(old int, ok bool) (int, cacher.Action) {
		calls++
		require.Equal(t, pair(before, live), pair(old, ok))
		return value, action
	}, hooks...)
	ok := true
	switch {
	case action == cacher.Skip:
		value = before
	case action == cacher.Delete:
		m.model.remove(key)
		value = 0
	case action == cacher.StoreKeepDeadline && live:
		ok = m.model.write(key, value) != nil
	default:
		ok = m.model.set(key, value, ttl, hooks != nil)
	}
	if !ok {
		value = before
	}
	require.Equal(t, pair(value, ok), pair(got, err == nil))
	require.Equal(t, 1, calls)
}

func (m *machine) Cancel(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	require.Equal(t, pair(m.model.cancel(key)), pair(m.cache.Cancel(key)))
}

func (m *machine) shutDown(t *rapid.T) {
	m.model.removeAll()
	require.NoError(t, m.cache.Shutdown(t.Context()))
	require.Equal(t, m.model.log, m.log)
	require.ErrorIs(t, m.cache.Set("a", 0, sec), cacher.ErrClosed)
}

func (m *machine) Get(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	require.Equal(t, pair(m.model.get(key)), pair(m.cache.Get(key)))
}

func (m *machine) Touch(t *rapid.T) {
	key, ttl, hooks := anyKey.Draw(t, "key"), anyTTL.Draw(t, "ttl"), m.drawHooks(t)
	it := m.model.find(key)
	require.Equal(t, m.model.live(it), m.cache.Touch(key, ttl, hooks...))
	if m.model.live(it) {
		it.hooked = it.hooked || hooks != nil
		m.model.restart(it, ttl)
		m.model.use(it)
	}
}

func (m *machine) Remove(t *rapid.T) {
	switch key := anyKey.Draw(t, "key"); rapid.IntRange(0, 8).Draw(t, "how") {
	case 8:
		m.model.removeAll()
		m.cache.RemoveAll()
	case 0, 1, 2, 3:
		require.Equal(t, pair(m.model.remove(key)), pair(m.cache.Remove(key)))
	default:
		m.model.count(m.model.live(m.model.find(key)))
		require.Equal(t, pair(m.model.remove(key)), pair(m.cache.Pop(key)))
	}
}

func (m *machine) Advance(t *rapid.T) {
	d := anyStep.Draw(t, "step")
	m.model.advance(d)
	m.clock.Advance(d)
	if rapid.IntRange(0, 5).Draw(t, "sweep") == 5 {
		m.model.pass(true)
		m.cache.Sweep()
	}
}

// Count is an action, not part of Check, because counting marks overdue items
// and so takes the cache down other paths.
func (m *machine) Count(t *rapid.T) {
	want, live := m.model.stats, map[string]int{}
	for _, it := range m.model.items {
		if m.model.live(it) {
			live[it.key] = it.value
			if it.deadline != forever {
				want.Expiring++
			}
		}
	}
	want.Len, want.Cost = len(live), m.model.cost()
	require.Equal(t, want.Len, m.cache.Len())
	require.Equal(t, want, m.cache.Stats())
	require.Equal(t, live, maps.Collect(m.cache.All()))
}

func (m *machine) Check(t *rapid.T) {
	if m.model.opts.AsyncCallbacks {
		m.model.advance(0)
		m.clock.Advance(0)
	}
	require.Equal(t, m.model.log, m.log)
	m.model.log, m.log = nil, nil
	for key := 'a'; key <= 'g'; key++ {
		e, ok := m.cache.Peek(string(key))
		it := m.model.visible(string(key))
		if ok != (it != nil) || ok && (e.Value != it.value || m.due(e) != it.deadline) {
			t.Fatalf("key %c is %v (%v), and %+v in the model", key, e, ok, it)
		}
	}
}
