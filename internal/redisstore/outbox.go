package redisstore

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Claim implements store.Outbox. It takes one script for each shard that has an answer to settle or a
// delivery to give.
func (s *Store) Claim(_ context.Context, demand store.Demand, answers ...*store.Answer) (claimed []store.Delivery, err error) {
	s.claiming.Store(demand != nil)
	byShard := map[*shard][]*store.Answer{}
	for _, a := range answers {
		sh := s.shardOf(a.Event.Key)
		byShard[sh] = append(byShard[sh], a)
	}
	// The shards take turns at being asked first. Within a turn, answers and claims are for the same one.
	const turn = 50 * time.Millisecond
	first := int(time.Now().UnixNano() / int64(turn) % int64(len(s.shards)))
	// After a failure nothing more is claimed, and the other answers go side by side, since more shards may hang.
	var wg sync.WaitGroup
	defer wg.Wait()
	for i := range s.shards {
		sh := s.shards[(first+i)%len(s.shards)]
		rest := byShard[sh]
		for err == nil && (len(rest) > 0 || sh.hasDue(demand)) {
			var some []store.Delivery
			some, rest, err = s.exchange(sh, demand, rest)
			for i := range some {
				demand.Took(&some[i])
			}
			claimed = append(claimed, some...)
		}
		if len(rest) > 0 {
			wg.Go(func() {
				for len(rest) > 0 {
					_, rest, _ = s.exchange(sh, nil, rest) // the answers get any error
				}
			})
		}
	}
	return claimed, err
}

// hasDue reports whether the shard was last seen with something due that the demand can take.
func (sh *shard) hasDue(demand store.Demand) bool {
	for line := range strings.Lines(*cmp.Or(sh.due.Load(), new(string))) {
		hook, kind, _ := strings.Cut(line, " ")
		if quota := demand.For(hook); quota.Retries > 0 || quota.Total > 0 && kind == "first\n" {
			return true
		}
	}
	return false
}

// exchange runs exchange.lua with as many of the answers as one script may take, and returns the rest.
func (s *Store) exchange(sh *shard, demand store.Demand, answers []*store.Answer) (claimed []store.Delivery, rest []*store.Answer, _ error) {
	quotas := " 0 0 0\n" // unless the demand has another for ""
	for hook, q := range demand {
		quotas += fmt.Sprintln(hook, q.Total, q.Retries, q.RetriesFirst)
	}
	args, n := []string{micros(s.opts.Lease), quotas}, 0
	for bytes := 0; n < min(len(answers), deliveryStep(s.config)) && bytes <= stepBytes; n++ {
		args = appendAnswer(args, answers[n])
		bytes += len(answers[n].Event.Data) + len(args[len(args)-1])
	}
	reply, err := s.run(sh, sh.scripts.exchange, args...)
	if err != nil {
		sh.due.Store(nil) // until a poll succeeds
		for _, a := range answers {
			a.Err = err
		}
		return nil, nil, err
	}
	s.report(reply[0], answers[:n]...)
	due, lease := reply[1], reply[2]
	sh.due.Store(&due)
	claimed, err = deliveriesOf(reply[3:])
	for i := 0; s.config.Program && i < len(claimed); i++ {
		claimed[i].Lease = lease
	}
	return claimed, answers[n:], err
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
