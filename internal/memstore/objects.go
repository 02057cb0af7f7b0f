package memstore

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
)

// lookedAtPerPage ends a page early, once that many items have been tested for the prefix.
const lookedAtPerPage = 20_000

// position is where a page starts: in which contents, in which of their shares, and after which key.
type position struct {
	contents uint32
	share    uint64
	after    string
}

func (p position) String() string { return fmt.Sprintf("%d %d %s", p.contents, p.share, p.after) }

func parsePosition(cursor string) (p position, ok bool) {
	parts := strings.SplitN(cursor, " ", 3)
	if len(parts) != 3 {
		return p, false
	}
	_, err := fmt.Sscanf(parts[0]+" "+parts[1], "%d %d", &p.contents, &p.share)
	p.after = parts[2]
	return p, err == nil
}

// Objects implements store.Store. It takes mu only after the search, and only with a journal.
func (s *Store) Objects(_ context.Context, q store.ObjectQuery) (store.ObjectPage, error) {
	c := s.cache()
	from, ok := parsePosition(q.Cursor)
	if !ok && q.Cursor != "" {
		return store.ObjectPage{}, store.ErrCursor
	} else if from.contents != c.id { // all items have been replaced, or the server has restarted
		from = position{contents: c.id}
	}
	page := c.page(from, q)
	page.Now = s.clock.Now()
	if s.log == nil {
		return page, nil
	}
	return page, s.log.wait(s.step(plain, func() {}))
}

func (c *contents) page(at position, q store.ObjectQuery) (page store.ObjectPage) {
	for lookedAt := 0; lookedAt < lookedAtPerPage; {
		entries, next := c.Scan(at.share)
		lookedAt += len(entries)
		entries = slices.DeleteFunc(entries, func(e entry) bool { return e.Key <= at.after || !strings.HasPrefix(e.Key, q.Prefix) })
		slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.Key, b.Key) })
		for _, e := range entries {
			if len(page.Objects) == q.Limit {
				page.Next = at.String()
				return page
			}
			item := itemOf(e)
			size := len(item.Data)
			item.Data = item.Data[:min(size, store.PreviewBytes)]
			page.Objects, at.after = append(page.Objects, store.Object{Item: item, Size: size}), e.Key
		}
		if next == 0 {
			return page
		}
		at.share, at.after = next, ""
	}
	page.Next = at.String()
	return page
}
