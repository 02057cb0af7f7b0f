package memstore

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/events"
)

// This file writes and reads the fields of the journal's records.

func (w *encoder) tag(kind byte) { w.buf = append(w.buf, kind) }

func (w *encoder) uint(n uint64) { w.buf = binary.AppendUvarint(w.buf, n) }

func (w *encoder) id(n uint64) { w.buf = binary.LittleEndian.AppendUint64(w.buf, n) }

func (w *encoder) bool(b bool) {
	if b {
		w.uint(1)
	} else {
		w.uint(0)
	}
}

func (w *encoder) string(s string) {
	w.uint(uint64(len(s)))
	w.buf = append(w.buf, s...)
}

func (w *encoder) duration(d time.Duration) {
	if d == cacher.Forever {
		d = 0
	}
	w.buf = binary.AppendVarint(w.buf, int64(d))
}

// time has the seconds apart, since a count of nanoseconds would end in 2262.
func (w *encoder) time(t time.Time) {
	if t.IsZero() {
		w.uint(0)
		return
	}
	w.uint(uint64(t.Nanosecond()) + 1)
	w.buf = binary.AppendVarint(w.buf, t.Unix())
}

func (w *encoder) eventID(id events.ID) {
	w.uint(id.Mark)
	w.uint(id.Seq)
}

func (w *encoder) eventType(name string) { w.uint(uint64(max(slices.Index(eventTypes[:], name), 0))) }

func (w *encoder) label(l label) {
	w.string(l.ID)
	w.string(l.Hook)
	w.bool(l.Own)
	w.uint(uint64(l.Attempts))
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

func (r *decoder) borrowed() string { return asString(r.bytes()) }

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

func (r *decoder) label() label {
	return label{r.string(), r.string(), r.bool(), r.below(math.MaxInt32)}
}
