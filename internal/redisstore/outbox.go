package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Claim implements store.Outbox. A shard that fails does not hold up the others.
func (s *Store) Claim(_ context.Context, limit int, busy map[string]int) ([]store.Delivery, error) {
	var claimed []store.Delivery
	var errs []error
	taken := map[string]int{}
	maps.Copy(taken, busy)
	for _, i := range rand.Perm(len(s.shards)) {
		sh := s.shards[i]
		if !sh.pending.Load() {
			continue
		}
		args := []string{micros(s.opts.Lease), strconv.Itoa(limit)}
		for hook, n := range taken {
			args = append(args, hook, strconv.Itoa(n))
		}
		reply, err := s.run(sh, sh.scripts.claim, args...)
		errs = append(errs, err)
		for fields := range slices.Chunk(reply, deliveryFields) {
			d, err := deliveryOf(fields)
			claimed, errs = append(claimed, d), append(errs, err)
			taken[d.Hook]++
		}
	}
	return claimed, errors.Join(errs...)
}

const deliveryFields = 10

// deliveryOf reads what describe.lua writes.
func deliveryOf(f []string) (store.Delivery, error) {
	e, err := eventOf(f[2], f[3], f[4])
	return store.Delivery{
		ID: f[0], Hook: f[1], Event: e, Final: f[5] != "",
		Failures: int(number(f[6])), Failing: time.Duration(number(f[7])) * time.Microsecond, Attempts: int(number(f[8])), Error: f[9],
	}, err
}

// Settle implements store.Outbox.
func (s *Store) Settle(_ context.Context, d store.Delivery, o store.Outcome) error {
	sh := s.shardOf(d.Event.Key)
	reply, err := s.run(sh, sh.scripts.settle, d.ID, micros(o.RetryIn), o.Failure, micros(o.Verdict.TTL), flag(o.Verdict.Keep))
	if err == nil {
		s.report(reply)
	}
	return err
}

// report reads the outcome of verdicts.lua.
func (s *Store) report(outcome []string) {
	for f := range slices.Chunk(outcome[1:], 3) {
		if f[0] == "dropped" {
			s.config.Dropped(f[1], f[2])
		} else {
			s.config.NoRoom(f[1], f[2])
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
			s.report(reply)
			return true, nil
		}
	}
	return false, nil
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
			for fields := range slices.Chunk(reply[1:], deliveryFields) {
				d, err := deliveryOf(fields)
				if err != nil {
					return nil, "", err
				}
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
	return s.run(sh, sh.scripts.deliveries, state, from, strconv.Itoa(limit), flag(q.Values))
}
