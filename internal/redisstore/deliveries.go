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
func (s *Store) Retry(ctx context.Context, ids ...string) (int, error) {
	return s.findByID(ctx, func(sh *shard) (found int, _ error) {
		for rest := ids; len(rest) > 0; {
			reply, err := s.runOnIDs(ctx, sh, sh.scripts.retry, rest[:min(len(rest), step)]...)
			if err != nil {
				return found, err
			}
			rest, found = rest[number(reply[0]):], found+int(number(reply[1]))
		}
		return found, nil
	})
}

// Discard implements store.Outbox.
func (s *Store) Discard(ctx context.Context, id string) (bool, error) {
	found, err := s.findByID(ctx, func(sh *shard) (int, error) {
		reply, err := s.runOnIDs(ctx, sh, sh.scripts.discard, id)
		if len(reply) > 0 {
			s.report(reply[0])
		}
		return len(reply), err
	})
	return found > 0, err
}

func (s *Store) runOnIDs(ctx context.Context, sh *shard, script *script, ids ...string) ([]string, error) {
	return s.runInOrder(ctx, sh, scope{keys: ids}, func() ([]string, error) { return s.runOnce(sh, script, ids) })
}

// findByID asks every shard, since an ID does not tell its own. If none has any, it asks again once the
// items that programs have claimed in place have deliveries.
func (s *Store) findByID(ctx context.Context, ask func(*shard) (int, error)) (found int, err error) {
	counts, err := sideBySide(s.shards, ask)
	if err == nil && slices.Max(counts) == 0 && s.config.Hooks.OnTimeout == store.Callback {
		counts, err = sideBySide(s.shards, func(sh *shard) (int, error) {
			if _, err := s.untilDone(ctx, sh, sh.scripts.surface); err != nil {
				return 0, err
			}
			return ask(sh)
		})
	}
	for _, n := range counts {
		found += n
	}
	return found, err
}

// Totals implements store.Outbox.
func (s *Store) Totals(ctx context.Context) (map[string]store.Total, error) {
	replies, err := s.onAll(ctx, func(scripts *scripts) *script { return scripts.totals })
	if err != nil {
		return nil, err
	}
	totals := map[string]store.Total{}
	for f := range slices.Chunk(slices.Concat(replies...), 3) {
		total := totals[f[1]]
		if f[0] == "failed" {
			total.Failed += int(number(f[2]))
		} else {
			total.Pending += int(number(f[2]))
		}
		totals[f[1]] = total
	}
	return totals, nil
}

// deliveryPage is a part of a shard's listing.
type deliveryPage struct {
	deliveries []store.Delivery
	bytes      int64
	from       string // where the rest starts, or "" at the end
}

// Deliveries implements store.Outbox, shard by shard. A cursor is a shard and a place in its listing. It reads the shards
// that should fit side by side, and one that turns out not to again.
func (s *Store) Deliveries(ctx context.Context, q store.Query) (_ []store.Delivery, next string, _ error) {
	text, from, _ := strings.Cut(cmp.Or(q.Cursor, "0"), " ")
	first, err := strconv.Atoi(text)
	if err != nil || first < 0 || first >= len(s.shards) {
		return nil, "", store.ErrCursor
	}
	var page deliveryPage
	for first < len(s.shards) {
		left := q.Limit - len(page.deliveries)
		parts, err := sideBySide(s.fitting(first, left, func(seen *sighting) int { return seen.deliveries }), func(sh *shard) (deliveryPage, error) {
			if sh.index == first {
				return s.deliveriesIn(ctx, sh, q, from, left, store.PageBytes-page.bytes)
			}
			return s.deliveriesIn(ctx, sh, q, "", left, store.PageBytes-page.bytes)
		})
		if err != nil {
			return nil, "", err
		}
		for i, part := range parts {
			if i > 0 && (len(page.deliveries)+len(part.deliveries) > q.Limit || page.bytes > store.PageBytes) {
				break
			}
			if page.deliveries, page.bytes = append(page.deliveries, part.deliveries...), page.bytes+part.bytes; part.from != "" {
				return page.deliveries, fmt.Sprint(first, " ", part.from), nil
			}
			first, from = first+1, ""
		}
	}
	return page.deliveries, "", nil
}

// deliveriesIn reads one shard's listing from a place on, until it has that many or has passed those bytes.
func (s *Store) deliveriesIn(ctx context.Context, sh *shard, q store.Query, from string, limit int, bytes int64) (page deliveryPage, _ error) {
	page.from = from
	for more := q.Unreadable == nil || sh == s.shardOf(*q.Unreadable); more; more = page.from != "" && len(page.deliveries) < limit && page.bytes <= bytes {
		count := min(limit-len(page.deliveries), step)
		if bytes < 0 {
			count = 0 // only to learn whether there is more
		}
		reply, err := s.list(ctx, sh, q, page.from, count)
		if err != nil {
			return page, err
		}
		some, err := deliveriesOf(reply[1:])
		if err != nil {
			return page, err
		}
		for _, d := range some {
			page.deliveries, page.bytes = append(page.deliveries, d), page.bytes+d.Event.Size()
		}
		_, page.from, _ = strings.Cut(reply[0], " ")
	}
	return page, nil
}

// list runs deliveries.lua. A member of the listing is its list's name, and then from: a hook, or a key's hash, and so on.
func (s *Store) list(ctx context.Context, sh *shard, q store.Query, from string, limit int) ([]string, error) {
	list, within := "pending", q.Hook
	if q.Unreadable != nil {
		list, within = "unreadable", fmt.Sprintf("%x", sha1.Sum([]byte(*q.Unreadable)))
	} else if q.Failed {
		list = "failed"
	}
	if list == "pending" && from == "" {
		if err := s.scanAll(ctx, sh, sh.scripts.index); err != nil {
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
	return s.run(ctx, sh, sh.scripts.deliveries, list+" "+from, to, strconv.Itoa(limit), flag(q.Values), flag(hasEnd))
}
