package cacher

import (
	"reflect"
	"sync/atomic"
	"unsafe"
)

// wordKind says whether a value type is one machine word. Such a value can be
// read and swapped atomically, so a burst overwrites it in place and allocates
// nothing.
type wordKind uint8

const (
	noWord wordKind = iota
	numberWord
	pointerWord // which the garbage collector must see move
)

func wordKindOf[V any]() wordKind {
	if t := reflect.TypeFor[V](); t.Size() == 8 && t.Align() == 8 {
		switch t.Kind() {
		case reflect.Int, reflect.Int64, reflect.Uint, reflect.Uint64, reflect.Float64:
			return numberWord
		case reflect.Pointer, reflect.Map, reflect.Chan, reflect.Func:
			return pointerWord
		default:
		}
	}
	return noWord
}

// valueOf reads a stored item's value without the lock.
func (c *Cache[K, V]) valueOf(it *item[K, V]) (value V) {
	from, to := unsafe.Pointer(&it.value), unsafe.Pointer(&value)
	switch c.word {
	case numberWord:
		*(*uint64)(to) = atomic.LoadUint64((*uint64)(from))
	case pointerWord:
		*(*unsafe.Pointer)(to) = atomic.LoadPointer((*unsafe.Pointer)(from))
	default:
		value = it.value
	}
	return value
}

// swapValue needs a value type that is a word.
func (c *Cache[K, V]) swapValue(it *item[K, V], value V) V {
	stored, given := unsafe.Pointer(&it.value), unsafe.Pointer(&value)
	if c.word == numberWord {
		*(*uint64)(given) = atomic.SwapUint64((*uint64)(stored), *(*uint64)(given))
	} else {
		*(*unsafe.Pointer)(given) = atomic.SwapPointer((*unsafe.Pointer)(stored), *(*unsafe.Pointer)(given))
	}
	return value
}

// stillHas reports whether an item has the value that valueOf gave. It needs the lock.
func (c *Cache[K, V]) stillHas(it *item[K, V], value V) bool {
	return c.word == noWord || *(*uint64)(unsafe.Pointer(&it.value)) == *(*uint64)(unsafe.Pointer(&value))
}
