package state

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
)

// lookedAtPerPage ends a page early, once that many items have been tested for the prefix.
const lookedAtPerPage = 20_000

// position is where a page starts: in which table, in which of its shares, and after which key.
type position struct {
	table uint32
	share uint64
	after string
}

func (p position) String() string { return fmt.Sprintf("%d %d %s", p.table, p.share, p.after) }

func parsePosition(cursor string) (p position, ok bool) {
	parts := strings.SplitN(cursor, " ", 3)
	if len(parts) != 3 {
		return p, false
	}
	_, err := fmt.Sscanf(parts[0]+" "+parts[1], "%d %d", &p.table, &p.share)
	p.after = parts[2]
	return p, err == nil
}

// Objects returns a page of the items, without its time. It is safe at any time.
func (t *Table) Objects(q store.ObjectQuery) (page store.ObjectPage, _ error) {
	at, ok := parsePosition(q.Cursor)
	if !ok && q.Cursor != "" {
		return page, store.ErrCursor
	} else if at.table != t.id { // all items have been replaced, or the process has restarted
		at = position{table: t.id}
	}
	for lookedAt := 0; lookedAt < lookedAtPerPage; {
		entries, next := t.Scan(at.share)
		lookedAt += len(entries)
		entries = slices.DeleteFunc(entries, func(e object.Entry) bool { return e.Key <= at.after || !strings.HasPrefix(e.Key, q.Prefix) })
		slices.SortFunc(entries, func(a, b object.Entry) int { return cmp.Compare(a.Key, b.Key) })
		for _, e := range entries {
			if len(page.Objects) == q.Limit {
				page.Next = at.String()
				return page, nil
			}
			item := object.Item(e)
			size := len(item.Data)
			item.Data = item.Data[:min(size, store.PreviewBytes)]
			page.Objects, at.after = append(page.Objects, store.Object{Item: item, Size: size}), e.Key
		}
		if next == 0 {
			return page, nil
		}
		at.share, at.after = next, ""
	}
	page.Next = at.String()
	return page, nil
}

// Deliveries returns a page, as store.Outbox has it. A cursor is the webhook and seq of a page's first delivery.
func (s *State) Deliveries(q store.Query) (page []store.Delivery, next string, _ error) {
	firstHook, text, _ := strings.Cut(cmp.Or(q.Cursor, " 0"), " ")
	seq, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return nil, "", store.ErrCursor
	}
	var bytes int64
	for _, hook := range slices.Sorted(maps.Keys(s.outbox.queues)) {
		if hook < firstHook {
			continue
		} else if hook > firstHook {
			seq = 0
		}
		l := &s.outbox.queues[hook].pending
		if q.Failed {
			l = &s.outbox.queues[hook].failed
		}
		for _, at := range l.slots[l.find(seq):] {
			if at.delivery == nil {
				continue
			} else if len(page) == q.Limit || bytes > store.PageBytes {
				return page, fmt.Sprint(hook, " ", at.seq), nil
			}
			page, bytes = append(page, s.describe(at.delivery)), bytes+at.delivery.event.Size()
		}
	}
	return page, "", nil
}

// DeliveriesByHook counts the pending and failed deliveries of each webhook.
func (s *State) DeliveriesByHook() map[string]int {
	counts := map[string]int{}
	for hook, q := range s.outbox.queues {
		counts[hook] = q.pending.count + q.failed.count
	}
	return counts
}
