package store

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// ObjectQuery asks for a page of items.
type ObjectQuery struct {
	Key string // if set, the page has only this item, and the other fields are ignored
	// ByDeadline lists the items that fall due first, and at the end those that never do, in no order.
	// An item whose deadline changes between two pages may come twice, or be missed if it moves earlier.
	ByDeadline bool
	// Whole lists what Look finds, with all its data. It is for a Program, and does not go with the fields above.
	Whole  bool
	Prefix string
	Cursor string // "" for the first page
	Limit  int
}

// ObjectPage is the answer.
type ObjectPage struct {
	Objects []Object
	Next    string
	Now     time.Time // by the store's clock
}

// Object is an item whose Data has at most PreviewBytes unless the query is Whole, and that need have no ETag.
type Object struct {
	Item
	Size    int // of all its data
	Overdue bool
}

// PreviewBytes is enough for a line of a table.
const PreviewBytes = 256

// PageByDeadline makes a listing by deadline out of a store's two halves of it: the items that have
// a deadline, and those that have none. A cursor is the name of a half, and that half's own cursor.
func PageByDeadline(q ObjectQuery, due, forever func(ObjectQuery) (ObjectPage, error)) (page ObjectPage, err error) {
	half, cursor, _ := strings.Cut(cmp.Or(q.Cursor, "due"), ":")
	if q.Cursor = cursor; half != "due" && half != "forever" {
		return page, ErrCursor
	}
	if half == "due" {
		if page, err = due(q); err != nil {
			return page, err
		}
		slices.SortFunc(page.Objects, dueFirst) // a deadline may have moved while the page was read
		if page.Next != "" {
			page.Next = "due:" + page.Next
			return page, nil
		}
		q.Cursor, q.Limit = "", q.Limit-len(page.Objects)
	}
	rest, err := forever(q)
	if rest.Next != "" {
		rest.Next = "forever:" + rest.Next
	}
	rest.Objects, rest.Now = append(page.Objects, rest.Objects...), cmp.Or(page.Now, rest.Now)
	return rest, err
}

func dueFirst(a, b Object) int {
	order := a.Deadline.Compare(b.Deadline)
	if a.Deadline.IsZero() || b.Deadline.IsZero() {
		order = -order // the zero Time stands for never
	}
	return cmp.Or(order, strings.Compare(a.Key, b.Key))
}
