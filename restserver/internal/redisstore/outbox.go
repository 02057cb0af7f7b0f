package redisstore

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// Due implements store.Outbox.
func (s *Store) Due() <-chan struct{} { return s.due }

// Claim implements store.Outbox. A shard that fails does not hold up the others.
func (s *Store) Claim(ctx context.Context, limit int, busy map[string]int) ([]store.Delivery, error) {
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
		reply, err := s.run(ctx, sh, sh.scripts.claim, args...)
		errs = append(errs, err)
		for f := range slices.Chunk(reply, 8) {
			e, err := eventOf(f[2], f[3], f[4])
			errs = append(errs, err)
			taken[f[1]]++
			claimed = append(claimed, store.Delivery{
				ID: f[0], Hook: f[1], Event: e, Final: f[5] != "",
				Failures: int(number(f[6])), Failing: time.Duration(number(f[7])) * time.Microsecond,
			})
		}
	}
	return claimed, errors.Join(errs...)
}

// Settle implements store.Outbox.
func (s *Store) Settle(ctx context.Context, d store.Delivery, o store.Outcome) error {
	sh := s.shardOf(d.Event.Key)
	reply, err := s.run(ctx, sh, sh.scripts.settle, d.ID, micros(o.RetryIn), o.Failure, micros(o.Verdict.TTL), flag(o.Verdict.Keep), store.NoRoom)
	if err != nil {
		return err
	}
	return failures[reply[0]]
}
