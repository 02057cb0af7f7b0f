package store_test

import (
	"cmp"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the model test")
	seeds     = flag.Uint64("seeds", 3, "how many seeds the model test tries")
)

const (
	modelTick  = 10 * time.Millisecond
	modelLease = time.Minute
)

// run gives one store and the model the same random steps.
type run struct {
	t     *testing.T
	rnd   *rand.Rand
	clock *clocktest.Clock
	model *model
	store store.Store
	open  func() store.Store
	lasts bool // across a restart
	redis bool

	claims   map[*modelDelivery]store.Delivery
	leaseEnd map[*modelDelivery]time.Time
	failedAt map[*modelDelivery]int
	steps    []string
}

func TestEveryStoreFollowsTheModel(t *testing.T) {
	for name, config := range map[string]store.Config{
		"one hook":  {},
		"two hooks": {Hooks: store.Hooks{OnTimeout: "shared"}},
		"program":   {Hooks: store.Hooks{OnTimeout: store.Callback}, Program: true},
	} {
		config.Slots, config.MaxBytes, config.MaxPending, config.MaxPendingBytes = 4, 1<<20, 6, 1<<20
		config.Interval, config.Events = modelTick, events.Limits{Count: 100, Bytes: 1 << 20}
		config.Due, config.Dropped, config.NoRoom = func() {}, func(_, _ string) {}, func(_, _ string) {}
		for _, kind := range []string{"memory", "journal", "redis"} {
			t.Run(name+"/"+kind, func(t *testing.T) {
				var redis *testproc.Redis
				if t.Parallel(); kind == "redis" {
					redis = testproc.StartRedis(t)
				}
				for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
					config := config
					config.Name = fmt.Sprint("seed", seed)
					newRun(t, seed, config, kind == "journal", redis).play(400)
				}
			})
		}
	}
}

func newRun(t *testing.T, seed uint64, config store.Config, journaled bool, redis *testproc.Redis) *run {
	r := &run{
		t: t, rnd: rand.New(rand.NewPCG(seed, 0)), clock: clocktest.New(), lasts: journaled || redis != nil, redis: redis != nil, steps: []string{config.Name},
		claims: map[*modelDelivery]store.Delivery{}, leaseEnd: map[*modelDelivery]time.Time{}, failedAt: map[*modelDelivery]int{},
	}
	r.model = &model{config: config, now: r.clock.Now, items: map[string]*modelItem{}}
	var options memstore.Options
	opened := 0
	if journaled {
		options.Journal = journal.Config{Dir: simdisk.New(seed), Slack: 2400}
	}
	r.open = func() store.Store {
		if redis != nil {
			if opened++; opened%2 == 0 { // mending a shard that is whole must change nothing
				redis.Do(t, "hset", "cacher:v1:{"+config.Name+"/0}:meta", "upkeep", "mend:nothing")
			}
			var log strings.Builder
			t.Cleanup(func() { assert.NotRegexp(t, "lost=[^n]|GONE", log.String(), "a false alarm") })
			s, err := redisstore.New(t.Context(), config, redisstore.Options{
				URL: redis.URL(), Prefix: "cacher", Timeout: testproc.Patience, Lease: modelLease, Logger: slog.New(slog.NewTextHandler(&log, nil)), TestClock: r.clock,
			})
			require.NoError(t, err)
			return s
		}
		s, recovered, err := memstore.Open(memstore.Config{Config: config, Options: options, Clock: r.clock, Logger: slog.Default()})
		require.NoError(t, err)
		require.NoError(t, s.Start(recovered.Snapshot, false))
		return s
	}
	return r
}

func (r *run) play(steps int) {
	r.store = r.open()
	defer func() { r.store.Close() }()
	for step := range steps {
		switch n := r.rnd.IntN(100); {
		case n < 8 && r.model.config.Program:
			r.edit(step)
		case n < 35:
			r.write(step)
		case n < 55:
			r.claim()
		case n < 88:
			r.answer(step)
		case n < 96:
			r.mend()
		case n < 98:
			r.restart()
		case n == 98:
			r.note("flush")
			require.NoError(r.t, r.store.Flush(r.t.Context()))
			clear(r.model.items)
		}
		r.pass([]time.Duration{modelTick, modelTick, sec}[r.rnd.IntN(3)])
		listing := r.rnd.IntN(8) == 0 // seldom, as that changes the form of a program's timeouts
		r.equal(r.model.summary(listing), r.summary(listing))
	}
}

func (r *run) note(words ...any) {
	r.steps = append(r.steps, strings.TrimSpace(fmt.Sprintln(append([]any{r.clock.Now().UnixMilli() % 1e7}, words...)...)))
}

func (r *run) equal(want, got string) {
	r.t.Helper()
	if want != got {
		require.Equal(r.t, want, got, "%s, after:\n%s", r.steps[0], strings.Join(r.steps[max(len(r.steps)-30, 1):], "\n"))
	}
}

func (r *run) check(holds bool, otherwise string) {
	r.t.Helper()
	if !holds {
		r.equal("", otherwise)
	}
}

func (r *run) pass(d time.Duration) {
	r.clock.Advance(d)
	r.model.fire()
	for d, end := range r.leaseEnd {
		if r.redis && d.state == "running" && !end.After(r.clock.Now().Add(2*sec)) { // extended, as a dispatcher does
			r.settle(d, store.Outcome{Kind: store.Extend})
		}
	}
}

func (r *run) write(step int) {
	op := put(string(rune('a'+r.rnd.IntN(5))), fmt.Sprint(step), []time.Duration{-1, -1, modelTick, sec, 5 * sec, forever}[r.rnd.IntN(6)])
	op.Kind = []store.Kind{store.Put, store.Put, store.Put, store.Put, store.Put, store.Touch, store.Delete, store.Cancel}[r.rnd.IntN(8)]
	if op.Kind == store.Put && r.rnd.IntN(3) > 0 {
		op.Hooks.OnTimeout = map[bool]string{false: "own", true: store.Callback}[r.model.config.Program]
	} else if op.Kind == store.Touch && r.rnd.IntN(2) == 0 {
		op.TTL = 0
	}
	r.note("write", op.Kind, op.Key, string(op.Value.Data), op.TTL, op.Hooks)
	results, err := r.store.Do(r.t.Context(), op)
	require.NoError(r.t, err)
	r.equal(fmt.Sprintln(r.model.do(op)), fmt.Sprintln(results[0].Found, results[0].Err))
}

// edit stores a value and a deadline if the key is as a Look has found it, which it no longer is the second time.
func (r *run) edit(step int) {
	key := string(rune('a' + r.rnd.IntN(5)))
	results, err := r.store.Do(r.t.Context(), store.Op{Kind: store.Look, Key: key})
	require.NoError(r.t, err)
	seen, want := results[0], ""
	if it := r.model.items[key]; it != nil {
		want = fmt.Sprintln(nameOf("", key, it.data, it.deadline), it.held, max(it.ttl, time.Microsecond))
	}
	r.check(seen.Found == (want != ""), "Look at "+key)
	if seen.Found {
		r.equal(want, fmt.Sprintln(nameOf("", key, string(seen.Item.Data), seen.Item.Deadline), seen.Overdue, max(seen.TTL, time.Microsecond)))
	}
	op := store.Op{Kind: store.Put, Key: key, Value: text(fmt.Sprint(step)), TTL: forever, OwnTTL: cmp.Or(seen.TTL, sec), If: store.Condition{Unchanged: seen.Sighting()}}
	if r.rnd.IntN(4) > 0 {
		op.Until = r.clock.Now().Add(time.Duration(r.rnd.IntN(3)) * sec)
	}
	r.note("edit", key, step, op.Until)
	results, err = r.store.Do(r.t.Context(), op, op)
	require.NoError(r.t, err)
	_, refusal := r.model.do(op)
	r.equal(fmt.Sprint(refusal, cmp.Or(refusal, store.ErrCondition)), fmt.Sprint(results[0].Err, results[1].Err))
}

// claim lets the store choose, and checks its choice.
func (r *run) claim() {
	quota := store.Quota{Total: []int{1, 2, 9}[r.rnd.IntN(3)], Retries: r.rnd.IntN(4), RetriesFirst: r.rnd.IntN(4) / 3}.Consistent()
	r.note("claim", quota)
	for _, d := range r.model.deliveries {
		_, must := r.model.mayRun(d)
		d.lined = d.lined || d.hook == store.Callback && d.state == "waiting" && d.failing && !d.due.After(r.clock.Now()) && !must
	}
	claimed, err := r.store.Claim(r.t.Context(), store.Demand{"": quota})
	require.NoError(r.t, err)
	total, retries, latest := map[string]int{}, map[string]int{}, map[string]time.Time{}
	plain := true // every delivery was either a first attempt or a retry, to the store as to the quota
	for _, c := range claimed {
		d := r.take(c)
		if total[d.hook]++; d.failing && !d.lined {
			retries[d.hook]++
		} else {
			latest[d.hook], plain = d.item.deadline, plain && !c.IsRetry()
		}
		r.check(total[d.hook] <= quota.Total && retries[d.hook] <= quota.Retries, d.name()+" is beyond the quota")
	}
	for _, d := range r.model.deliveries {
		_, must := r.model.mayRun(d)
		passedOver := total[d.hook] < quota.Total || retries[d.hook] > quota.RetriesFirst || d.item.deadline.Before(latest[d.hook])
		if d.failing {
			passedOver = total[d.hook] < quota.Total && retries[d.hook] < quota.Retries || retries[d.hook] < quota.RetriesFirst && !d.lined
		}
		r.check(!must || !plain || !passedOver, d.name()+" was passed over")
	}
}

// take makes a claimed delivery running in the model, which must allow that.
func (r *run) take(c store.Delivery) *modelDelivery {
	d := r.find(c)
	may, _ := r.model.mayRun(d)
	r.check(may, d.name()+" must not run")
	r.equal(fmt.Sprintln(d.name(), d.attempts, r.model.final(d)), fmt.Sprintln(d.name(), c.Attempts, c.Final))
	d.state, r.claims[d], r.leaseEnd[d] = "running", c, r.clock.Now().Add(modelLease)
	return d
}

// find returns the model's delivery, which must always have the same ID, and one that no other has.
func (r *run) find(c store.Delivery) *modelDelivery {
	name := nameOf(c.Hook, c.Event.Key, string(c.Event.Data), c.Event.Deadline)
	found := r.model.where(func(d *modelDelivery) bool { return d.name() == name || d.id == c.ID })
	r.equal(name+" 1", fmt.Sprint(name, " ", len(found)))
	found[0].id = cmp.Or(found[0].id, c.ID)
	r.equal(found[0].id, c.ID)
	return found[0]
}

func (r *run) pick(match func(*modelDelivery) bool) *modelDelivery {
	all, n := r.model.where(match), r.rnd.IntN(1000)
	if len(all) == 0 {
		return nil
	}
	slices.SortFunc(all, func(a, b *modelDelivery) int { return cmp.Compare(a.name(), b.name()) })
	return all[n%len(all)]
}

func (r *run) answer(step int) {
	fresh := text(fmt.Sprint(step))
	outcomes := []store.Outcome{
		{}, {}, {Verdict: keep}, {Verdict: store.Verdict{TTL: 10 * sec, Keep: true}},
		{Verdict: store.Verdict{TTL: 2 * sec}}, {Verdict: store.Verdict{TTL: forever}},
		{Kind: store.Retry, RetryIn: sec, Failure: "down"}, {Kind: store.Retry, RetryIn: 5 * sec, Failure: "down"},
		{Kind: store.Unsent}, {Kind: store.Extend}, {Kind: store.GiveUp, Failure: "gone"},
	}
	if r.model.config.Program {
		outcomes[len(outcomes)-1] = store.Outcome{Verdict: store.Verdict{TTL: sec, Value: &fresh}}
		outcomes[0].Verdict = store.Verdict{TTL: forever, Keep: true, Value: &fresh, Until: r.clock.Now().Add(3 * sec)}
	}
	var answers []*store.Answer
	for range 1 + r.rnd.IntN(3) {
		o := outcomes[r.rnd.IntN(len(outcomes))]
		if d := r.pick(func(d *modelDelivery) bool { return d.state == "running" }); d != nil {
			answers = append(answers, r.answerFor(d, o))
		}
	}
	r.send(answers...)
}

func (r *run) answerFor(d *modelDelivery, o store.Outcome) *store.Answer {
	r.note("answer", d.name(), o)
	r.model.settle(d, o)
	r.noteFailed()
	r.leaseEnd[d] = r.clock.Now().Add(modelLease)
	return &store.Answer{Delivery: r.claims[d], Outcome: o}
}

func (r *run) settle(d *modelDelivery, o store.Outcome) { r.send(r.answerFor(d, o)) }

func (r *run) send(answers ...*store.Answer) {
	_, err := r.store.Claim(r.t.Context(), nil, answers...)
	for _, a := range answers {
		r.equal("<nil>", fmt.Sprint(cmp.Or(err, a.Err)))
	}
}

func (r *run) noteFailed() {
	for _, d := range r.model.deliveries {
		if d.state != "failed" {
			delete(r.failedAt, d)
		} else if r.failedAt[d] == 0 {
			r.model.turns++
			r.failedAt[d] = r.model.turns
		}
	}
	r.model.dropFailed(r.failedAt)
}

// mend retries or discards a delivery, as an operator does who has listed them.
func (r *run) mend() {
	r.summary(true)
	d, discard := r.pick(func(*modelDelivery) bool { return true }), r.rnd.IntN(3) == 0
	if d == nil {
		return
	} else if r.note("discard", discard, d.name()); discard {
		found, err := r.store.Discard(r.t.Context(), d.id)
		r.equal("true <nil>", fmt.Sprint(found, " ", err))
		r.model.forget(d)
		r.model.decide(d, store.Verdict{})
	} else {
		found, err := r.store.Retry(r.t.Context(), d.id)
		r.equal("1 <nil>", fmt.Sprint(found, " ", err))
		if d.due = (time.Time{}); d.state == "failed" {
			d.state = "waiting"
		}
	}
	r.noteFailed()
}

// restart loses the claims. On Redis they lapse, and a late answer to the callback's must not count.
func (r *run) restart() {
	if !r.lasts {
		return
	}
	r.note("restart")
	r.store.Close()
	r.store = r.open()
	lost := r.model.where(func(d *modelDelivery) bool { return d.state == "running" })
	clear(r.leaseEnd)
	r.clock.Advance(modelLease + sec)
	r.model.fire()
	for _, d := range lost {
		d.state = "waiting"
	}
	for _, d := range r.model.deliveries {
		_, must := r.model.mayRun(d)
		d.lined = d.hook == store.Callback && d.failing && !must
	}
	// Only a claim can tell that a lease has ended.
	claimed, err := r.store.Claim(r.t.Context(), storetest.UpTo(99))
	require.NoError(r.t, err)
	for _, c := range claimed {
		late := r.claims[r.find(c)]
		if d := r.take(c); r.redis && r.model.config.Program && slices.Contains(lost, d) {
			require.ErrorIs(r.t, storetest.Settle(r.t.Context(), r.store, late, store.Outcome{}), store.ErrLost)
		}
	}
	for _, d := range r.model.deliveries {
		_, must := r.model.mayRun(d)
		r.check(!must, d.name()+" was not taken over")
	}
}

func (r *run) summary(withDeliveries bool) string {
	ctx := r.t.Context()
	var lines []string
	items, err := r.store.Items(ctx, true)
	require.NoError(r.t, err)
	for item := range items {
		lines = append(lines, nameOf("live", item.Key, string(item.Data), item.Deadline))
	}
	for q, more := (store.ObjectQuery{Whole: true, Limit: 2}), r.model.config.Program; more; more = q.Cursor != "" {
		page, err := r.store.Objects(ctx, q)
		require.NoError(r.t, err)
		for _, o := range page.Objects {
			lines = append(lines, fmt.Sprint(nameOf("seen", o.Key, string(o.Data), o.Deadline), " ", o.Overdue))
		}
		q.Cursor = page.Next
	}
	for _, failed := range []bool{false, true} {
		for q, more := (store.Query{Failed: failed, Limit: 3, Values: true}), withDeliveries; more; more = q.Cursor != "" {
			var page []store.Delivery
			page, q.Cursor, err = r.store.Deliveries(ctx, q)
			require.NoError(r.t, err)
			for _, d := range page {
				state := "waiting"
				if failed {
					state = "failed"
				} else if d.Running {
					state = "running"
				}
				lines = append(lines, fmt.Sprint(r.find(d).name(), " ", state, " ", d.Attempts, " ", d.Final, " ", !d.Running && d.Next.After(r.clock.Now())))
			}
		}
	}
	slices.Sort(lines)
	info, err := r.store.Info(ctx)
	require.NoError(r.t, err)
	if info.Expiring, info.Dropped, info.Lag = 0, 0, 0; r.lasts && !r.redis { // a journal does not keep the count
		info.Timeouts = r.model.timeouts
	}
	return fmt.Sprintf("%+v\n%s", info, strings.Join(lines, "\n"))
}
