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

// position is where a page starts: in which table, at which place, and at which key there. The place is a
// share of the table. In a listing by deadline it is a score in its index, and the page starts after the key.
type position struct {
	table uint32
	place uint64
	after string
}

func (p position) String() string { return fmt.Sprintf("%d %d %s", p.table, p.place, p.after) }

// positionOf starts again if the cursor is of another table: all items have been replaced, or the process has restarted.
func (t *Table) positionOf(cursor string) (p position, _ error) {
	start := position{table: t.id}
	parts := strings.SplitN(cmp.Or(cursor, start.String()), " ", 3)
	if len(parts) != 3 {
		return p, store.ErrCursor
	} else if _, err := fmt.Sscanf(parts[0]+" "+parts[1], "%d %d", &p.table, &p.place); err != nil {
		return p, store.ErrCursor
	} else if p.after = parts[2]; p.table != t.id {
		return start, nil
	}
	return p, nil
}

// Objects returns a page of the items, without its time. It is safe at any time.
func (t *Table) Objects(q store.ObjectQuery) (store.ObjectPage, error) {
	switch {
	case q.Key != "":
		return store.ObjectPage{Objects: t.appendLive(nil, q.Key)}, nil
	case q.ByDeadline:
		return store.PageByDeadline(q, t.dueFirst, t.neverDue)
	default:
		return t.unordered(q, t.Scan, func(e object.Entry) (store.Object, bool) { return listed(e), true })
	}
}

func (t *Table) neverDue(q store.ObjectQuery) (store.ObjectPage, error) {
	if stats := t.Stats(); stats.Len == stats.Expiring {
		return store.ObjectPage{}, nil
	}
	return t.unordered(q, t.Scan, func(e object.Entry) (store.Object, bool) { return listed(e), e.Deadline.IsZero() })
}

// WholeObjects returns a page for a query that is Whole. It is safe at any time, and has one share after the other read through Config.Run.
func (s *State) WholeObjects(q store.ObjectQuery) (store.ObjectPage, error) {
	t, held := s.Table(), map[*object.Object]bool{}
	scan := func(cursor uint64) (entries []object.Entry, next uint64) {
		s.config.Run(func() {
			entries, next = t.inside.Scan(cursor)
			for _, h := range s.holds[cursor] {
				if h.awaitsCallback() {
					entries, held[h.item.Value] = append(entries, h.item), true
				}
			}
		})
		return entries, next
	}
	return t.unordered(q, scan, func(e object.Entry) (store.Object, bool) {
		return store.Object{Item: object.Item(e), Overdue: held[e.Value] || !object.Live(e, s.clock.Now())}, true
	})
}

// unordered lists the entries that scan finds, if describe wants them.
func (t *Table) unordered(
	q store.ObjectQuery, scan func(cursor uint64) ([]object.Entry, uint64), describe func(object.Entry) (store.Object, bool),
) (page store.ObjectPage, _ error) {
	at, err := t.positionOf(q.Cursor)
	if err != nil {
		return page, err
	}
	for lookedAt := 0; lookedAt < lookedAtPerPage; {
		entries, next := scan(at.place)
		lookedAt += len(entries)
		entries = slices.DeleteFunc(entries, func(e object.Entry) bool { return e.Key < at.after || !strings.HasPrefix(e.Key, q.Prefix) })
		slices.SortFunc(entries, func(a, b object.Entry) int { return cmp.Compare(a.Key, b.Key) })
		for _, e := range entries {
			if o, wanted := describe(e); wanted && len(page.Objects) == q.Limit {
				at.after = e.Key
				page.Next = at.String()
				return page, nil
			} else if wanted {
				page.Objects = append(page.Objects, o)
			}
		}
		if next == 0 {
			return page, nil
		}
		at.place, at.after = next, ""
	}
	page.Next = at.String()
	return page, nil
}

// appendLive appends the key's item, if it has one.
func (t *Table) appendLive(objects []store.Object, key string) []store.Object {
	if e, live := t.Peek(key); live {
		return append(objects, listed(e))
	}
	return objects
}

func listed(e object.Entry) store.Object {
	item := object.Item(e)
	size := len(item.Data)
	item.Data = item.Data[:min(size, store.PreviewBytes)]
	return store.Object{Item: item, Size: size}
}

// Deliveries returns a page, as store.Outbox has it. A cursor is the webhook and seq of a page's first delivery.
func (s *State) Deliveries(q store.Query) (page []store.Delivery, next string, _ error) {
	if q.Unreadable != nil {
		for _, d := range s.outbox.unreadable[*q.Unreadable] {
			page = append(page, s.describe(d))
		}
		return page, "", nil
	}
	firstHook, text, _ := strings.Cut(cmp.Or(q.Cursor, " 0"), " ")
	seq, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return nil, "", store.ErrCursor
	}
	var bytes int64
	for _, hook := range slices.Sorted(maps.Keys(s.outbox.hooks)) {
		if hook < firstHook || q.Hook != "" && hook != q.Hook {
			continue
		} else if hook > firstHook {
			seq = 0
		}
		l := &s.outbox.hooks[hook].pending
		if q.Failed {
			l = &s.outbox.hooks[hook].failed
		}
		// A program's overdue items come last, and are fired as the listing gets to them.
		for i := l.find(seq); i < len(l.slots) || hook == store.Callback && s.config.Program && !q.Failed && s.fireFirst(); i++ {
			at := l.slots[i]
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

// Totals counts the deliveries of each hook that has any.
func (s *State) Totals() map[string]store.Total {
	totals := map[string]store.Total{}
	for hook, box := range s.outbox.hooks {
		total := store.Total{Pending: box.pending.count, Failed: box.failed.count}
		if hook == store.Callback && s.config.Program {
			total.Pending += s.Table().overdueCount()
		}
		if total != (store.Total{}) {
			totals[hook] = total
		}
	}
	return totals
}
