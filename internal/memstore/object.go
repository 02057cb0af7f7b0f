package memstore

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

// object is the cache's value. A Touch changes ttl and hooks in place, since it
// must not make the value younger.
//
// A small item is packed: its key, content type and data follow the object in one allocation,
// which the collector need not scan, and its ETag is computed when it is asked for. Any other is
// a largeObject, and shares its bytes with whoever gave them.
type object struct {
	id      uint64 // names this object's deliveries, also across a restart
	version uint64
	ttl     atomic.Int64
	hooks   atomic.Uint32 // see numberOfHooks

	dataLen  uint16
	keyLen   uint8
	typeCode uint8 // large, or an index into commonTypes, or past those by the length of the type
}

type largeObject struct {
	object
	value store.Value
}

const (
	large = math.MaxUint8
	// maxPacked keeps the hash for an ETag to a few percent of a request.
	maxPacked  = 255
	objectSize = int(unsafe.Sizeof(object{}))
)

// commonTypes take no room. The journal's format has their indexes.
var commonTypes = [...]string{store.JSON, store.Text, "application/octet-stream", "text/plain", "application/x-www-form-urlencoded"}

func packs(key string, v store.Value) bool {
	return len(key) <= maxPacked && len(v.Data) <= maxPacked && len(commonTypes)+len(v.ContentType) < large
}

type entry = cacher.Entry[string, *object]

// newEntry returns an entry without a deadline. v need have no ETag.
func newEntry(key string, v store.Value, version uint64, ttl time.Duration, hooks store.Hooks) entry {
	var o *object
	if packs(key, v) {
		key, o = pack(key, v)
	} else {
		if v.ETag == "" {
			v = store.NewValue(v.Data, v.ContentType)
		}
		o = &(&largeObject{object{typeCode: large}, v}).object
	}
	o.id, o.version = rand.Uint64(), version
	o.set(ttl, hooks)
	return entry{Key: key, Value: o}
}

// borrowedEntry is newEntry for a key and a value whose bytes are about to be overwritten.
func borrowedEntry(key string, v store.Value, version uint64, ttl time.Duration, hooks store.Hooks) entry {
	if !packs(key, v) {
		key, v = strings.Clone(key), store.Value{Data: bytes.Clone(v.Data), ContentType: unique.Make(v.ContentType).Value()}
	}
	return newEntry(key, v, version, ttl, hooks)
}

// pack also returns the key as the object has it.
func pack(key string, v store.Value) (string, *object) {
	code, spelt := slices.Index(commonTypes[:], v.ContentType), ""
	if code < 0 {
		code, spelt = len(commonTypes)+len(v.ContentType), v.ContentType
	}
	words := make([]uint64, (objectSize+len(key)+len(spelt)+len(v.Data)+7)/8)
	o := (*object)(unsafe.Pointer(&words[0]))
	o.dataLen, o.keyLen, o.typeCode = uint16(len(v.Data)), uint8(len(key)), uint8(code)
	b := o.packed()
	copy(b, key)
	copy(b[len(key):], spelt)
	copy(b[len(key)+len(spelt):], v.Data)
	return asString(b[:len(key)]), o
}

func (o *object) typeLen() int { return max(int(o.typeCode)-len(commonTypes), 0) }

func (o *object) packed() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(o)), objectSize+int(o.keyLen)+o.typeLen()+int(o.dataLen))[objectSize:]
}

// asString does not copy.
func asString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// value may lack its ETag.
func (o *object) value() store.Value {
	if o.typeCode == large {
		return (*largeObject)(unsafe.Pointer(o)).value
	}
	b := o.packed()[o.keyLen:]
	if int(o.typeCode) < len(commonTypes) {
		return store.Value{Data: b, ContentType: commonTypes[o.typeCode]}
	}
	return store.Value{Data: b[o.typeLen():], ContentType: asString(b[:o.typeLen()])}
}

func (o *object) set(ttl time.Duration, hooks store.Hooks) {
	o.ttl.Store(int64(ttl))
	o.hooks.Store(numberOfHooks(hooks))
}

func (o *object) ownTTL() time.Duration { return time.Duration(o.ttl.Load()) }

func (o *object) ownHooks() store.Hooks { return hooksOfNumber(o.hooks.Load()) }

// itemOf may leave out the ETag, which tagged adds.
func itemOf(e entry) store.Item {
	return store.Item{Key: e.Key, Value: e.Value.value(), Deadline: e.Deadline, Version: e.Value.version}
}

func tagged(item store.Item) store.Item {
	if item.ETag == "" {
		item.Value = store.NewValue(item.Data, item.ContentType)
	}
	return item
}

func live(deadline, now time.Time) bool { return deadline.IsZero() || now.Before(deadline) }

// deadlineOf is zero for a TTL that never ends.
func deadlineOf(ttl time.Duration, now time.Time) time.Time {
	if ttl == cacher.Forever {
		return time.Time{}
	}
	return now.Add(max(ttl, 0))
}

// versionAfter returns the version for a value that is written now.
func versionAfter(last uint64, now time.Time) uint64 {
	return max(last+1, uint64(max(now.UnixMicro(), 0)))
}
