package store

import "time"

// ObjectQuery asks for a page of items.
type ObjectQuery struct {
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

// Object is an item whose Data has at most PreviewBytes, and that need have no ETag.
type Object struct {
	Item
	Size int // of all its data
}

// PreviewBytes is enough for a line of a table.
const PreviewBytes = 256
