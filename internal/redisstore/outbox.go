package redisstore

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// visit is what one Claim has to do in one shard.
type visit struct {
	*shard
	answers []*store.Answer
	demand  store.Demand
	bytes   int // that it may claim, but for a first delivery of any size
}

// Claim implements store.Outbox. It visits side by side the shards that have an answer to settle or a delivery to give, so it takes one
// round trip. It ignores its context, since what it has claimed must come back to it.
func (s *Store) Claim(_ context.Context, demand store.Demand, answers ...*store.Answer) ([]store.Delivery, error) {
	s.claiming.Store(demand != nil)
	for _, a := range answers {
		if v := a.Verdict.Value; v != nil {
			if err := store.CheckSize(a.Event.Key, *v, s.conn.LargestArgument()); err != nil { // it would end the connection
				a.Outcome = store.Outcome{Kind: store.Retry, RetryIn: 30 * time.Second, Failure: err.Error()}
				s.config.NoRoom(a.Hook, a.ID)
			}
		}
	}
	began := time.Now()
	parts, err := sideBySide(s.plan(maps.Clone(demand), answers), s.visit)
	claimed, bytes, largest := slices.Concat(parts...), 0, 0
	for i := range claimed {
		demand.Took(&claimed[i])
		bytes, largest = bytes+len(claimed[i].Event.Data), max(largest, len(claimed[i].Event.Data))
	}
	if len(claimed) > 0 {
		s.largest.Store(int64(largest))
	}
	if len(claimed) > 0 || err != nil {
		s.window.moved(bytes, began)
	}
	if took := time.Since(began); took > s.opts.Timeout && s.failing.Load() == 0 && !s.closed.Load() && s.mayWarn("slow") {
		s.opts.Logger.Warn("Redis is slow to hand out timeouts, so they are late, and fewer are claimed at a time", "took", took.Round(time.Millisecond), "bytes", bytes, "error", err)
	}
	if demand != nil && slices.ContainsFunc(s.shards, func(sh *shard) bool { return sh.share(maps.Clone(demand)) != nil }) {
		s.config.Due()
	}
	return claimed, err
}

// plan divides the demand and the window among the shards, which take turns at being served first.
func (s *Store) plan(demand store.Demand, answers []*store.Answer) (visits []visit) {
	byShard := map[*shard][]*store.Answer{}
	for _, a := range answers {
		sh := s.shardOf(a.Event.Key)
		byShard[sh] = append(byShard[sh], a)
	}
	const turn = 50 * time.Millisecond // within which answers and claims are mostly for the same shard
	first := int(time.Now().UnixNano() / int64(turn) % int64(len(s.shards)))
	window := s.window.size()
	var answering []visit
	for i := range s.shards {
		v := visit{shard: s.shards[(first+i)%len(s.shards)]}
		if v.answers = byShard[v.shard]; len(visits)*int(s.largest.Load()) < window {
			v.demand = v.share(demand)
		}
		if v.demand != nil {
			visits = append(visits, v)
		} else if v.answers != nil {
			answering = append(answering, v)
		}
	}
	claims := max(len(visits), 1)
	visits = append(visits, answering...)
	for i := range visits {
		visits[i].bytes = window / claims
	}
	if len(visits) > 0 && demand != nil { // it gets the rest too, since more may have fallen due
		for hook, q := range visits[0].demand {
			rest := demand[hook]
			demand[hook] = store.Quota{Total: q.Total + rest.Total, Retries: q.Retries + rest.Retries, RetriesFirst: q.RetriesFirst + rest.RetriesFirst}
		}
		visits[0].demand = demand
	}
	return visits
}

// backlog is how many of a hook's deliveries are due in a shard.
type backlog struct{ firstAttempts, retries int }

// noteDue reads the lines of backlogOf in parts/queue.lua.
func (sh *shard) noteDue(lines string) {
	if lines == "" {
		sh.due.Store(nil)
		return
	}
	due := map[string]backlog{}
	for f := range slices.Chunk(strings.Fields(lines), 3) {
		due[f[0]] = backlog{int(number(f[1])), int(number(f[2]))}
	}
	sh.due.Store(&due)
}

// share takes out of the demand what the shard was last seen to have for it, and returns that, or nil.
func (sh *shard) share(demand store.Demand) (share store.Demand) {
	due := sh.due.Load()
	if due == nil {
		return nil
	}
	for hook, b := range *due {
		q := demand.For(hook)
		retriesFirst := min(q.Consistent().RetriesFirst, b.retries)
		firstAttempts := min(q.Total-retriesFirst, b.firstAttempts)
		retries := min(q.Total-firstAttempts, q.Retries, b.retries)
		if firstAttempts+retries == 0 {
			continue
		} else if share == nil {
			share = store.Demand{}
		}
		share[hook] = store.Quota{Total: firstAttempts + retries, Retries: retries, RetriesFirst: retriesFirst}
		demand[hook] = store.Quota{Total: q.Total - firstAttempts - retries, Retries: q.Retries - retries, RetriesFirst: q.RetriesFirst - retriesFirst}
	}
	return share
}

// visit takes a second script only if the first has reached its bounds.
func (s *Store) visit(v visit) (claimed []store.Delivery, err error) {
	for more := true; more && err == nil; more = len(v.answers) > 0 || v.demand != nil && v.share(maps.Clone(v.demand)) != nil {
		var some []store.Delivery
		some, err = s.exchange(&v)
		for i := range some {
			v.demand.Took(&some[i])
			v.bytes -= len(some[i].Event.Data)
		}
		if claimed = append(claimed, some...); v.bytes <= 0 {
			v.demand = nil
		}
	}
	return claimed, err
}

// exchange runs exchange.lua with as many of the answers as one script may take, and leaves the rest.
func (s *Store) exchange(v *visit) ([]store.Delivery, error) {
	quotas := " 0 0 0\n" // unless the demand has another for ""
	for hook, q := range v.demand {
		q = q.Consistent()
		quotas += fmt.Sprintln(hook, q.Total, q.Retries, q.RetriesFirst)
	}
	args, n := []string{micros(s.opts.Lease), quotas, strconv.Itoa(v.bytes)}, 0
	for bytes, window := 0, s.window.size(); n < min(len(v.answers), deliveryStep(s.config)) && bytes < window; n++ {
		args = appendAnswer(args, v.answers[n])
		bytes += len(v.answers[n].Event.Data) + len(args[len(args)-1])
	}
	reply, err := s.run(context.Background(), v.shard, v.scripts.exchange, args...)
	if err != nil {
		v.due.Store(nil) // until a poll succeeds
		for _, a := range v.answers {
			a.Err = err
		}
		return nil, err
	}
	s.report(reply[0], v.answers[:n]...)
	v.answers = v.answers[n:]
	v.noteDue(reply[1])
	claimed, err := deliveriesOf(reply[3:])
	for i := 0; s.config.Program && i < len(claimed); i++ {
		claimed[i].Lease = reply[2]
	}
	return claimed, err
}

var outcomeKinds = [...]string{store.Success: "success", store.Retry: "retry", store.GiveUp: "giveUp", store.Unsent: "unsent", store.Extend: "extend"}

func appendAnswer(args []string, a *store.Answer) []string {
	e, details, text := a.Event, "", a.Failure
	if a.Verdict.Value != nil {
		text = bodyOf(store.Item{Value: *a.Verdict.Value}.Tagged().Value, store.Hooks{})
	}
	if a.Outcome != (store.Outcome{}) {
		details = strings.Join([]string{outcomeKinds[a.Kind], termsOf(a.Verdict.TTL, a.Verdict.Until), flag(a.Verdict.Keep), micros(a.RetryIn), text}, " ")
	}
	cost := store.Cost(e.Key, store.Value{Data: e.Data, ContentType: e.ContentType})
	return append(args, a.ID, e.Key, a.Lease, strconv.FormatInt(cost, 10), details)
}

// deliveriesOf reads what parts/describe.lua writes.
func deliveriesOf(reply []string) (deliveries []store.Delivery, _ error) {
	for f := range slices.Chunk(reply, 4) {
		r, err := parseRecord(f[0], f[1])
		if err != nil {
			return deliveries, err
		}
		names := strings.SplitN(f[3], " ", 9)
		deliveries = append(deliveries, store.Delivery{
			ID: f[2], Hook: names[0], Event: r.event(names[1]), TTL: r.ttl, Running: names[2] == "running", Final: names[3] == "final",
			Failures: int(number(names[4])), Failing: time.Duration(number(names[5])) * time.Microsecond,
			Next: parseTime(names[6]), Attempts: int(number(names[7])), Error: names[8],
		})
	}
	return deliveries, nil
}

// report reads the reports of exchange.lua.
func (s *Store) report(reports string, answers ...*store.Answer) {
	for f := range slices.Chunk(strings.Fields(reports), 3) {
		switch f[0] {
		case "dropped":
			s.config.Dropped(f[1], f[2])
		case "noRoom":
			s.config.NoRoom(f[1], f[2])
		case "lost":
			answers[number(f[1])].Err = store.ErrLost
		}
	}
}
