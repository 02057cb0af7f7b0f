// Package layout puts an item in one allocation with its key, and with extras that most items do
// without. The extras come before the item and the key after it, so both are found from the item alone.
//
// A key that is a short string is stored as its text, which spares each lookup a cache miss.
package layout

import (
	"strings"
	"unsafe"
)

type allocation[Extras, Item, Key any] struct {
	extras Extras
	item   Item
	key    Key
}

// New returns a zero item, and the length of its key's text, or 0 if the key is stored as it is.
// isString tells whether K is a string type. The sizes of Extras and Item must be multiples of 8.
func New[Item, Extras, K any](extras Extras, key K, isString bool) (it *Item, textLen uint8) {
	var text string
	if isString {
		text = *(*string)(unsafe.Pointer(&key))
	}
	switch n := len(text); {
	case n == 0 || n > 48:
		return &(&allocation[Extras, Item, K]{extras: extras, key: key}).item, 0
	case n <= 16:
		it = &(&allocation[Extras, Item, [16]byte]{extras: extras}).item
	case n <= 32:
		it = &(&allocation[Extras, Item, [32]byte]{extras: extras}).item
	default:
		it = &(&allocation[Extras, Item, [48]byte]{extras: extras}).item
	}
	return it, uint8(copy(unsafe.Slice((*byte)(after(it)), len(text)), text))
}

func after[T any](p *T) unsafe.Pointer { return unsafe.Add(unsafe.Pointer(p), unsafe.Sizeof(*p)) }

// Before returns the part of the extras that ends where p starts.
func Before[Part, T any](p *T) *Part {
	return (*Part)(unsafe.Add(unsafe.Pointer(p), -int(unsafe.Sizeof(*new(Part)))))
}

// Key returns the item's key, which may keep the whole item alive.
func Key[K, Item any](it *Item, textLen uint8) K {
	if textLen == 0 {
		return *(*K)(after(it))
	}
	text := unsafe.String((*byte)(after(it)), textLen)
	return *(*K)(unsafe.Pointer(&text))
}

// CopyOfKey returns a key that does not.
func CopyOfKey[K, Item any](it *Item, textLen uint8) K {
	key := Key[K](it, textLen)
	if text := unsafe.Pointer(&key); textLen > 0 {
		*(*string)(text) = strings.Clone(*(*string)(text))
	}
	return key
}
