package redisstore

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Claim implements store.Outbox. It takes one script for each shard that has an answer to record or a
// delivery to give.
func (s *Store) Claim(_ context.Context, limit int, busy map[string]int, answers ...*store.Answer) (claimed []store.Delivery, err error) {
	byShard := map[*shard][]*store.Answer{}
	for _, a := range answers {
		sh := s.shardOf(a.Event.Key)
		byShard[sh] = append(byShard[sh], a)
	}
	taken := map[string]int{}
	maps.Copy(taken, busy)
	// The shards take turns at being asked first. Within a turn, answers and claims are for the same one.
	const turn = 50 * time.Millisecond
	first := int(time.Now().UnixNano() / int64(turn) % int64(len(s.shards)))
	// After a failure nothing more is claimed, and the other answers go side by side, since more shards may hang.
	var wg sync.WaitGroup
	defer wg.Wait()
	for i := range s.shards {
		sh := s.shards[(first+i)%len(s.shards)]
		rest := byShard[sh]
		for err == nil && (len(rest) > 0 || sh.hasDue(limit, taken)) {
			var some []store.Delivery
			some, rest, err = s.exchange(sh, limit, taken, rest)
			for _, d := range some {
				claimed, taken[d.Hook] = append(claimed, d), taken[d.Hook]+1
			}
		}
		if len(rest) > 0 {
			wg.Go(func() {
				for len(rest) > 0 {
					_, rest, _ = s.exchange(sh, 0, nil, rest) // the answers get any error
				}
			})
		}
	}
	return claimed, err
}

// hasDue reports whether the shard was last seen with a delivery due for a webhook that can take it.
func (sh *shard) hasDue(limit int, taken map[string]int) bool {
	hooks := sh.hooksDue.Load()
	return hooks != nil && slices.ContainsFunc(*hooks, func(hook string) bool { return taken[hook] < limit })
}

// noteDue takes a script's list of webhooks.
func (sh *shard) noteDue(list string) {
	hooks := strings.Fields(list)
	sh.hooksDue.Store(&hooks)
}

// exchange runs exchange.lua with as many of the answers as one script may take, and returns the rest.
func (s *Store) exchange(sh *shard, limit int, taken map[string]int, answers []*store.Answer) (claimed []store.Delivery, rest []*store.Answer, _ error) {
	var busy, finished, finishedKeys, others, otherKeys []string
	for hook, n := range taken {
		busy = append(busy, hook, strconv.Itoa(n))
	}
	n := 0
	for bytes := int64(0); n < min(len(answers), deliveryStep(s.config)) && bytes <= stepBytes; n++ {
		a, e := answers[n], answers[n].Event
		if bytes += e.Size(); a.Outcome == (store.Outcome{}) {
			cost := store.Cost(e.Key, store.Value{Data: e.Data, ContentType: e.ContentType})
			finished = append(finished, a.ID, cmp.Or(a.Lease, "-"), strconv.FormatInt(cost, 10))
			finishedKeys = append(finishedKeys, e.Key)
		} else {
			others = appendAnswer(others, a)
			otherKeys = append(otherKeys, e.Key)
			bytes += int64(len(others[len(others)-1]))
		}
	}
	var keys []string
	if s.config.Program {
		keys = slices.Concat(finishedKeys, otherKeys) // in the order that endClaims in claims.lua takes them
	}
	args := []string{micros(s.opts.Lease), strconv.Itoa(limit), strings.Join(busy, " "), strings.Join(finished, " "), strconv.Itoa(len(keys))}
	args = slices.Concat(args, keys, others)
	reply, err := s.run(sh, sh.scripts.exchange, args...)
	if err != nil {
		sh.noteDue("") // until a poll succeeds
		for _, a := range answers {
			a.Err = err
		}
		return nil, nil, err
	}
	s.report(reply[0], answers[:n]...)
	sh.noteDue(reply[1])
	claimed, err = deliveriesOf(reply[3:])
	for i := 0; s.config.Program && i < len(claimed); i++ {
		claimed[i].Lease = reply[2]
	}
	return claimed, answers[n:], err
}

// appendAnswer appends the arguments of settle in verdicts.lua.
func appendAnswer(args []string, a *store.Answer) []string {
	retryIn := micros(a.RetryIn)
	if a.Unsent {
		retryIn = "unsent"
	} else if a.Running {
		retryIn = "running"
	}
	var v store.Value
	if a.Verdict.Value != nil {
		v = store.NewValue(a.Verdict.Value.Data, a.Verdict.Value.ContentType)
	}
	return append(args, a.ID, a.Lease, retryIn, a.Failure, micros(a.Verdict.TTL), flag(a.Verdict.Keep), v.ETag, v.ContentType, string(v.Data))
}

// deliveriesOf reads what describe.lua writes.
func deliveriesOf(reply []string) (deliveries []store.Delivery, err error) {
	for f := range slices.Chunk(reply, 4) {
		names, past := strings.Split(f[3], " "), strings.SplitN(cmp.Or(f[2], "0 0 0 "), " ", 4)
		e, recordErr := eventOf(names[2], f[0], f[1])
		deliveries, err = append(deliveries, store.Delivery{
			ID: names[0], Hook: names[1], Event: e, TTL: ttlIn(f[1]), Final: len(names) > 3,
			Failures: int(number(past[0])), Failing: time.Duration(number(past[1])) * time.Microsecond, Attempts: int(number(past[2])), Error: past[3],
		}), cmp.Or(err, recordErr)
	}
	return deliveries, err
}

// report reads the reports of verdicts.lua.
func (s *Store) report(reports string, answers ...*store.Answer) {
	for f := range slices.Chunk(strings.Fields(reports), 3) {
		switch f[0] {
		case "dropped":
			s.config.Dropped(f[1], f[2])
		case "noRoom":
			s.config.NoRoom(f[1], f[2])
		case "lost":
			for _, a := range answers {
				if a.ID == f[2] && a.Lease == f[1] {
					a.Err = store.ErrLost
				}
			}
		}
	}
}

// Retry implements store.Outbox. An ID does not tell its shard, so each is asked.
func (s *Store) Retry(_ context.Context, ids ...string) (found int, err error) {
	for _, sh := range s.shards {
		for rest := ids; len(rest) > 0 && found < len(ids); {
			reply, err := s.run(sh, sh.scripts.retry, rest...)
			if err != nil {
				return found, err
			}
			rest, found = rest[number(reply[0]):], found+int(number(reply[1]))
		}
	}
	return found, nil
}

// Discard implements store.Outbox.
func (s *Store) Discard(_ context.Context, id string) (bool, error) {
	for _, sh := range s.shards {
		reply, err := s.run(sh, sh.scripts.discard, id)
		if err != nil {
			return false, err
		}
		if len(reply) > 0 {
			s.report(reply[0])
			return true, nil
		}
	}
	return false, nil
}

// Totals implements store.Outbox.
func (s *Store) Totals(context.Context) (map[string]store.Total, error) {
	totals := map[string]store.Total{}
	for _, sh := range s.shards {
		reply, err := s.run(sh, sh.scripts.totals)
		if err != nil {
			return nil, err
		}
		for f := range slices.Chunk(reply, 3) {
			total := totals[f[1]]
			if f[0] == "failed" {
				total.Failed += int(number(f[2]))
			} else {
				total.Pending += int(number(f[2]))
			}
			totals[f[1]] = total
		}
	}
	return totals, nil
}

// Deliveries implements store.Outbox, shard by shard. A cursor is a shard and a place in its listing.
func (s *Store) Deliveries(_ context.Context, q store.Query) (page []store.Delivery, next string, _ error) {
	text, from, _ := strings.Cut(cmp.Or(q.Cursor, "0"), " ")
	first, err := strconv.Atoi(text)
	if err != nil || first < 0 || first >= len(s.shards) {
		return nil, "", store.ErrCursor
	}
	var bytes int64
	for _, sh := range s.shards[first:] {
		for more := true; more; more = from != "" {
			limit := min(q.Limit-len(page), step)
			if bytes > store.PageBytes {
				limit = 0 // only to learn whether there is more
			}
			reply, err := s.list(sh, q, from, limit)
			if err != nil {
				return nil, "", err
			}
			some, err := deliveriesOf(reply[1:])
			if err != nil {
				return nil, "", err
			}
			for _, d := range some {
				page, bytes = append(page, d), bytes+d.Event.Size()
			}
			from = reply[0]
			if from != "" && (len(page) == q.Limit || bytes > store.PageBytes) {
				return page, fmt.Sprint(sh.index, " ", from), nil
			}
		}
	}
	return page, "", nil
}

func (s *Store) list(sh *shard, q store.Query, from string, limit int) ([]string, error) {
	state := "pending"
	if q.Failed {
		state = "failed"
	}
	for cursor, more := "0", !q.Failed && from == ""; more; more = cursor != "0" {
		reply, err := s.run(sh, sh.scripts.index, cursor)
		if err != nil {
			return nil, err
		}
		cursor = reply[0]
	}
	return s.run(sh, sh.scripts.deliveries, state, from, strconv.Itoa(limit), flag(q.Values), q.Hook)
}
