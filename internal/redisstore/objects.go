package redisstore

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
)

// scansPerPage ends a page early, as do store.PageBytes of values.
const scansPerPage = 25

// position is where a page starts: in which shard, at which step of its scan, and at which key.
// Writes move a step's end, so to is the earliest that it has had: the key has hidden nothing before that.
type position struct {
	shard    int
	from, to uint64
	after    string
}

func (p position) String() string { return fmt.Sprintf("%d %d %d %s", p.shard, p.from, p.to, p.after) }

func (s *Store) parsePosition(cursor string) (p position, ok bool) {
	parts := strings.SplitN(cmp.Or(cursor, p.String()), " ", 4)
	if len(parts) != 4 {
		return p, false
	}
	_, err := fmt.Sscanf(strings.Join(parts[:3], " "), "%d %d %d", &p.shard, &p.from, &p.to)
	p.after = parts[3]
	return p, err == nil && p.shard >= 0 && p.shard < len(s.shards)
}

// Items implements store.Store. It reads page by page, so it is not atomic, but
// it lists once each key that stays.
func (s *Store) Items(ctx context.Context, values bool) (iter.Seq[store.Item], error) {
	var parts [][]store.Item
	for len(parts) < len(s.shards) {
		shards := s.fitting(len(parts), scansPerPage*step, itemsSeen)
		some, err := sideBySide(shards, func(sh *shard) ([]store.Item, error) { return s.itemsIn(ctx, sh, values) })
		if err != nil {
			return nil, err
		}
		parts = append(parts, some...)
	}
	return slices.Values(slices.Concat(parts...)), nil
}

func itemsSeen(seen *sighting) int { return seen.items }

func (s *Store) itemsIn(ctx context.Context, sh *shard, values bool) (items []store.Item, _ error) {
	seen := map[string]bool{}
	for from := "0"; from != ""; {
		reply, err := s.run(ctx, sh, sh.scripts.page, from, flag(values))
		if err != nil {
			return nil, err
		}
		from = reply[0]
		for pair := range slices.Chunk(reply[1:], 2) {
			item := store.Item{Key: pair[0]}
			if values {
				r, err := parseRecord(pair[0], pair[1])
				if item = r.Item; err != nil {
					return nil, err
				}
			}
			if !seen[item.Key] {
				seen[item.Key], items = true, append(items, item)
			}
		}
	}
	return items, nil
}

// Objects implements store.Store.
func (s *Store) Objects(ctx context.Context, q store.ObjectQuery) (page store.ObjectPage, err error) {
	switch {
	case q.Key != "":
		_, _, err = s.preview(ctx, s.shardOf(q.Key), []string{q.Key}, false, &page)
		return page, err
	case q.ByDeadline:
		return store.PageByDeadline(q,
			func(q store.ObjectQuery) (store.ObjectPage, error) { return s.dueFirst(ctx, q) },
			func(q store.ObjectQuery) (store.ObjectPage, error) { return s.unordered(ctx, q, true) })
	default:
		return s.unordered(ctx, q, false)
	}
}

// unordered reads the shards that should fit in the page side by side, and leaves one that turns out not to for the next page.
func (s *Store) unordered(ctx context.Context, q store.ObjectQuery, foreverOnly bool) (page store.ObjectPage, _ error) {
	at, ok := s.parsePosition(q.Cursor)
	if !ok {
		return page, store.ErrCursor
	}
	lookedAt := q.Limit
	if q.Prefix != "" || foreverOnly {
		lookedAt = scansPerPage * step
	}
	parts, err := sideBySide(s.fitting(at.shard, lookedAt, itemsSeen), func(sh *shard) (store.ObjectPage, error) {
		if sh.index == at.shard {
			return s.objectsIn(ctx, at, q, foreverOnly)
		}
		return s.objectsIn(ctx, position{shard: sh.index}, q, foreverOnly)
	})
	if err != nil {
		return page, err
	}
	page = parts[0]
	for i, part := range parts[1:] {
		if page.Next != (position{shard: at.shard + 1 + i}).String() || len(page.Objects)+len(part.Objects) > q.Limit {
			break
		}
		page.Objects, page.Next = append(page.Objects, part.Objects...), part.Next
	}
	return page, nil
}

// objectsIn returns a page that ends with its shard at the latest.
func (s *Store) objectsIn(ctx context.Context, at position, q store.ObjectQuery, foreverOnly bool) (page store.ObjectPage, _ error) {
	sh := s.shards[at.shard]
	if q.Whole && at == (position{shard: at.shard}) {
		if err := s.scanAll(ctx, sh, sh.scripts.held); err != nil {
			return page, err
		}
	}
	for scans, read := 0, 0; at.shard == sh.index && scans < scansPerPage && read <= store.PageBytes && len(page.Objects) < q.Limit; scans++ {
		keys, err := s.scan(ctx, &at, q.Prefix, foreverOnly)
		if err != nil {
			return page, err
		}
		described, bytes, err := s.preview(ctx, sh, keys[:min(len(keys), q.Limit-len(page.Objects))], q.Whole, &page)
		if err != nil {
			return page, err
		}
		read += bytes
		switch {
		case described < len(keys):
			at.after = keys[described]
		case at.to != 0:
			at = position{shard: at.shard, from: at.to}
		default:
			at = position{shard: at.shard + 1}
		}
	}
	if at.shard < len(s.shards) {
		page.Next = at.String()
	}
	return page, nil
}

// scan returns the keys of one step that are still to be listed, in order, and notes where the step ends.
func (s *Store) scan(ctx context.Context, at *position, prefix string, foreverOnly bool) ([]string, error) {
	sh := s.shards[at.shard]
	reply, err := s.run(ctx, sh, sh.scripts.scan, strconv.FormatUint(at.from, 10), prefix, flag(foreverOnly))
	if err != nil {
		return nil, err
	}
	to, _ := strconv.ParseUint(reply[0], 10, 64)
	if at.after == "" || scanOrder(to) < scanOrder(at.to) {
		at.to = to
	}
	keys := slices.DeleteFunc(reply[1:], func(key string) bool { return key < at.after })
	slices.Sort(keys)
	return keys, nil
}

// scanOrder undoes the reversed bits in which Redis counts its cursors. 0, the end, comes last.
func scanOrder(cursor uint64) uint64 { return bits.Reverse64(cursor) - 1 }

// preview adds those of the keys that are live, or with whole that Look finds, to the page. It returns how many it has looked for, which is at least one of any.
func (s *Store) preview(ctx context.Context, sh *shard, keys []string, whole bool, page *store.ObjectPage) (described, bytes int, _ error) {
	if len(keys) == 0 && !page.Now.IsZero() {
		return 0, 0, nil
	}
	shown := strconv.Itoa(store.PreviewBytes)
	if whole {
		shown = ""
	}
	reply, err := s.run(ctx, sh, sh.scripts.preview, append([]string{shown}, keys...)...)
	if err != nil {
		return 0, 0, err
	}
	page.Now = parseTime(reply[0])
	for f := range slices.Chunk(reply[1:], 3) {
		if f[0] != "" {
			r, err := parseRecord(keys[described], f[2])
			if err != nil {
				return 0, 0, err
			}
			r.Version = uint64(number(f[0]))
			page.Objects = append(page.Objects, store.Object{Item: r.Item, Size: int(number(f[1])), Overdue: !r.live(page.Now)})
		}
		described, bytes = described+1, bytes+int(number(f[1]))
	}
	return described, bytes, nil
}
