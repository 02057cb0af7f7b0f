package codec

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
)

// This file writes and reads the fields of the journal's records.

func (w *Encoder) with(bytes []byte) *Encoder {
	w.Bytes = bytes
	return w
}

func (w *Encoder) tag(kind byte) *Encoder { return w.with(append(w.Bytes, kind)) }

func (w *Encoder) uint(n uint64) *Encoder { return w.with(binary.AppendUvarint(w.Bytes, n)) }

func (w *Encoder) int(n int64) *Encoder { return w.with(binary.AppendVarint(w.Bytes, n)) }

func (w *Encoder) id(n uint64) *Encoder { return w.with(binary.LittleEndian.AppendUint64(w.Bytes, n)) }

func (w *Encoder) string(s string) *Encoder {
	return w.with(append(w.uint(uint64(len(s))).Bytes, s...))
}

func (w *Encoder) bool(b bool) *Encoder {
	if b {
		return w.uint(1)
	}
	return w.uint(0)
}

func (w *Encoder) duration(d time.Duration) *Encoder {
	if d == cacher.Forever {
		d = 0
	}
	return w.int(int64(d))
}

// time has the seconds apart, since a count of nanoseconds would end in 2262.
func (w *Encoder) time(t time.Time) *Encoder {
	if t.IsZero() {
		return w.uint(0)
	}
	return w.uint(uint64(t.Nanosecond()) + 1).int(t.Unix())
}

func (w *Encoder) eventID(id events.ID) *Encoder { return w.uint(id.Mark).uint(id.Seq) }

func (w *Encoder) eventType(name string) *Encoder {
	return w.uint(uint64(max(slices.Index(eventTypes[:], name), 0)))
}

func (w *Encoder) label(l state.Label) *Encoder {
	return w.string(l.ID).string(l.Hook).bool(l.Own).uint(uint64(l.Attempts))
}

// decoder gives zero values once it is bad.
type decoder struct {
	rest []byte
	bad  bool
}

func (r *decoder) take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.rest, r.bad = nil, true
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *decoder) uint() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest, r.bad = nil, true
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *decoder) int() int64 {
	n := r.uint()
	return int64(n>>1) ^ -int64(n&1)
}

// below reads a number that must be less than the limit.
func (r *decoder) below(limit int) int {
	n := r.uint()
	if n >= uint64(limit) {
		r.rest, r.bad = nil, true
		return 0
	}
	return int(n)
}

func (r *decoder) id() uint64 {
	if b := r.take(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

func (r *decoder) bool() bool { return r.below(2) == 1 }

// bytes and borrowed are valid only as long as the entry is.
func (r *decoder) bytes() []byte { return r.take(r.uint()) }

func (r *decoder) borrowed() string { return object.AsString(r.bytes()) }

func (r *decoder) string() string { return string(r.bytes()) }

func (r *decoder) duration() time.Duration { return cmp.Or(time.Duration(r.int()), cacher.Forever) }

func (r *decoder) time() time.Time {
	nanos := r.below(int(time.Second) + 1)
	if nanos == 0 {
		return time.Time{}
	}
	return time.Unix(r.int(), int64(nanos-1)).UTC()
}

func (r *decoder) eventID() events.ID { return events.ID{Mark: r.uint(), Seq: r.uint()} }

func (r *decoder) eventType() string { return eventTypes[r.below(len(eventTypes))] }

func (r *decoder) label() state.Label {
	return state.Label{ID: r.string(), Hook: r.string(), Own: r.bool(), Attempts: r.below(math.MaxInt32)}
}
