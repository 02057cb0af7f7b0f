// Package object is how the memory store keeps an item, in as few bytes and allocations as it can.
package object

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unique"
	"unsafe"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Object is a value with its TTL, webhooks and date. A touch changes those three in place, since it
// must not make the value younger.
//
// A small one is packed: its content type and data follow the Object in one allocation,
// which the collector need not scan, and its ETag is computed when it is asked for. Any other is
// a largeObject, and shares its bytes with whoever gave them.
type Object struct {
	ID      uint64 // names this object's deliveries, also across a restart
	Version uint64 // 0 until it is stored
	ttl     atomic.Int64
	date    atomic.Int64  // see SetDate
	hooks   atomic.Uint32 // see numberOfHooks

	dataLen  uint16
	typeCode uint8 // large, or an index into CommonTypes, or past those by the length of the type
}

// Entry is an object with its key and deadline. One without a Value stands for no item.
type Entry = cacher.Entry[string, *Object]

type largeObject struct {
	Object
	value store.Value
}

const (
	large = math.MaxUint8
	// maxPacked keeps the hash for an ETag to a few percent of a request.
	maxPacked  = 255
	objectSize = int(unsafe.Sizeof(Object{}))
)

// CommonTypes take no room. The journal's format has their indexes.
var CommonTypes = [...]string{store.JSON, store.Text, store.Binary, "text/plain", "application/x-www-form-urlencoded"}

// Packs reports whether an object would be packed.
func Packs(v store.Value) bool {
	return len(v.Data) <= maxPacked && len(CommonTypes)+len(v.ContentType) < large
}

// New returns the item as an entry with a new ID, and a copy of its key. The item need have no ETag.
func New(item store.Item, ttl time.Duration, hooks store.Hooks) Entry {
	var o *Object
	if Packs(item.Value) {
		o = pack(item.Value)
	} else {
		o = Wrap(item.Tagged().Value)
	}
	o.ID, o.Version = rand.Uint64(), item.Version
	o.Set(ttl, hooks)
	return Entry{Key: strings.Clone(item.Key), Value: o, Deadline: item.Deadline}
}

// Clone is New for an item whose bytes are about to be overwritten.
func Clone(item store.Item, ttl time.Duration, hooks store.Hooks) Entry {
	if !Packs(item.Value) {
		item.Value = store.Value{Data: bytes.Clone(item.Data), ContentType: unique.Make(item.ContentType).Value()}
	}
	return New(item, ttl, hooks)
}

// Wrap returns an object that has only this value.
func Wrap(v store.Value) *Object { return &(&largeObject{Object{typeCode: large}, v}).Object }

func pack(v store.Value) *Object {
	code, spelt := slices.Index(CommonTypes[:], v.ContentType), ""
	if code < 0 {
		code, spelt = len(CommonTypes)+len(v.ContentType), v.ContentType
	}
	words := make([]uint64, (objectSize+len(spelt)+len(v.Data)+7)/8)
	o := (*Object)(unsafe.Pointer(&words[0]))
	o.dataLen, o.typeCode = uint16(len(v.Data)), uint8(code)
	copy(o.packed(), spelt)
	copy(o.packed()[len(spelt):], v.Data)
	return o
}

func (o *Object) typeLen() int { return max(int(o.typeCode)-len(CommonTypes), 0) }

func (o *Object) packed() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(o)), objectSize+o.typeLen()+int(o.dataLen))[objectSize:]
}

// AsString does not copy.
func AsString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Value may lack its ETag.
func (o *Object) Value() store.Value {
	if o.typeCode == large {
		return (*largeObject)(unsafe.Pointer(o)).value
	}
	b := o.packed()
	if int(o.typeCode) < len(CommonTypes) {
		return store.Value{Data: b, ContentType: CommonTypes[o.typeCode]}
	}
	return store.Value{Data: b[o.typeLen():], ContentType: AsString(b[:o.typeLen()])}
}

// Set is safe beside the methods that read.
func (o *Object) Set(ttl time.Duration, hooks store.Hooks) {
	o.ttl.Store(int64(ttl))
	o.hooks.Store(numberOfHooks(hooks))
}

// TTL is what a touch without one restarts.
func (o *Object) TTL() time.Duration { return time.Duration(o.ttl.Load()) }

// Hooks are the item's own.
func (o *Object) Hooks() store.Hooks { return hooksOfNumber(o.hooks.Load()) }

// SetDate makes the item's deadline a time of day, which stays so when the clock is set. It
// does not for the zero Time, or for one with a monotonic reading: those come from a TTL.
func (o *Object) SetDate(deadline time.Time) {
	const latest = math.MaxInt64 / int64(time.Second)
	if seconds := deadline.Unix(); deadline != deadline.Round(0) || seconds <= 0 || seconds >= latest { // Equal ignores that reading
		o.date.Store(0)
	} else {
		o.date.Store(deadline.UnixNano())
	}
}

// HasDate reports whether the deadline is a time of day.
func (o *Object) HasDate() bool { return o.date.Load() != 0 }

// Deadline returns the deadline to show and to save. That of the entry follows the monotonic clock, like all in the cache.
func Deadline(e Entry) time.Time {
	if date := e.Value.date.Load(); date != 0 {
		return time.Unix(0, date).In(e.Deadline.Location())
	}
	return e.Deadline
}

// Still is an entry as it was at one moment, whatever a touch does to its object.
type Still struct {
	Key     string
	Object  *Object
	seconds int64 // of the deadline
	nanos   int32
	hooks   uint32
	ttl     int64
}

// StillOf is safe at any time, but then may have only a part of a touch.
func StillOf(e Entry) Still {
	deadline := Deadline(e)
	return Still{e.Key, e.Value, deadline.Unix(), int32(deadline.Nanosecond()), e.Value.hooks.Load(), e.Value.ttl.Load()}
}

// In returns the entry with view for its object, which must be from Wrap and is overwritten.
func (s *Still) In(view *Object) Entry {
	view.ID, view.Version, (*largeObject)(unsafe.Pointer(view)).value = s.Object.ID, s.Object.Version, s.Object.Value()
	view.ttl.Store(s.ttl)
	view.hooks.Store(s.hooks)
	return Entry{Key: s.Key, Value: view, Deadline: time.Unix(s.seconds, int64(s.nanos)).UTC()}
}

// Item returns the entry as a client sees it, but maybe without its ETag.
func Item(e Entry) store.Item {
	return store.Item{Key: e.Key, Value: e.Value.Value(), Deadline: Deadline(e), Version: e.Value.Version, Hooks: e.Value.Hooks()}
}

// Live reports whether there is an item, and its deadline has not come.
func Live(e Entry, now time.Time) bool {
	return e.Value != nil && (e.Deadline.IsZero() || now.Before(e.Deadline))
}
