package redisstore

import (
	"cmp"
	"context"
	"crypto/sha1" // which is the only hash that Redis scripts have
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
)

// This file lists and mends deliveries.

// Retry implements store.Outbox.
func (s *Store) Retry(_ context.Context, ids ...string) (int, error) {
	return s.findByID(len(ids), func(sh *shard) (found int, _ error) {
		for rest := ids; len(rest) > 0; {
			reply, err := s.run(sh, sh.scripts.retry, rest...)
			if err != nil {
				return found, err
			}
			rest, found = rest[number(reply[0]):], found+int(number(reply[1]))
		}
		return found, nil
	})
}

// Discard implements store.Outbox.
func (s *Store) Discard(_ context.Context, id string) (bool, error) {
	found, err := s.findByID(1, func(sh *shard) (int, error) {
		reply, err := s.run(sh, sh.scripts.discard, id)
		if len(reply) > 0 {
			s.report(reply[0])
		}
		return len(reply), err
	})
	return found > 0, err
}

// findByID asks one shard after the other until that many deliveries are found, since an ID does not tell its shard. If none
// is, it asks again once the items that programs have claimed in place have deliveries.
func (s *Store) findByID(wanted int, ask func(*shard) (int, error)) (found int, err error) {
	for _, again := range []bool{false, true} {
		if again && (found > 0 || s.config.Hooks.OnTimeout != store.Callback) {
			break
		}
		for _, sh := range s.shards {
			if again {
				_, err = s.untilDone(sh, sh.scripts.surface)
			}
			n := 0
			if err == nil {
				n, err = ask(sh)
			}
			if found += n; err != nil || found == wanted {
				return found, err
			}
		}
	}
	return found, nil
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
		for more := q.Unreadable == nil || sh == s.shardOf(*q.Unreadable); more; more = from != "" {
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
			_, from, _ = strings.Cut(reply[0], " ")
			if from != "" && (len(page) == q.Limit || bytes > store.PageBytes) {
				return page, fmt.Sprint(sh.index, " ", from), nil
			}
		}
	}
	return page, "", nil
}

// list runs deliveries.lua. A member of the listing is its list's name, and then from: a hook, or a key's hash, and so on.
func (s *Store) list(sh *shard, q store.Query, from string, limit int) ([]string, error) {
	list, within := "pending", q.Hook
	if q.Unreadable != nil {
		list, within = "unreadable", fmt.Sprintf("%x", sha1.Sum([]byte(*q.Unreadable)))
	} else if q.Failed {
		list = "failed"
	}
	if list == "pending" && from == "" {
		if err := s.scanAll(sh, sh.scripts.index); err != nil {
			return nil, err
		}
	}
	to := list + "!"
	if within != "" {
		to = list + " " + within + "!"
		if !strings.HasPrefix(from, within+" ") {
			from = within + " "
		}
	}
	const end = store.Callback + "!"
	hasEnd := s.config.Hooks.OnTimeout == store.Callback && list == "pending" && from < end && (within == "" || within == store.Callback)
	return s.run(sh, sh.scripts.deliveries, list+" "+from, to, strconv.Itoa(limit), flag(q.Values), flag(hasEnd))
}
