package cacher

import (
	"cmp"
	"io"
	"time"

	"github.com/cacherkit/cacherkit/internal/snapshot"
)

// ErrBadSnapshot means that a snapshot is damaged, truncated, of an unknown
// version, or of other key or value types.
var ErrBadSnapshot = snapshot.ErrBad

// WriteTo streams the snapshot as text, with a version and a checksum. Keys and
// values go through encoding/json. WriteTo fails rather than write what
// would not come back equal, such as an unexported field that is not tagged `json:"-"`.
func (s *Snapshot[K, V]) WriteTo(w io.Writer) (int64, error) {
	return snapshot.Write(w, s.taken, snapshot.Options{Extended: s.aged}, func(yield func(snapshot.Record[K, V]) bool) {
		for _, r := range s.ordered() {
			if r.ttl == Forever {
				r.ttl = 0
			}
			line := snapshot.Record[K, V]{Key: r.key, Value: r.value, Deadline: s.deadline(r), TTL: r.ttl}
			if s.aged {
				line.Written = s.writtenAt(r)
			}
			if !yield(line) {
				return
			}
		}
	})
}

// ReadSnapshot reads, to the end of r, what [Snapshot.WriteTo] wrote. It
// refuses a damaged or truncated snapshot whole, with [ErrBadSnapshot].
func ReadSnapshot[K comparable, V any](r io.Reader) (*Snapshot[K, V], error) {
	s := &Snapshot[K, V]{}
	err := snapshot.Read(r, func(taken time.Time, r snapshot.Record[K, V]) {
		s.taken = taken
		remaining := Forever
		if !r.Deadline.IsZero() {
			remaining = r.Deadline.Sub(taken)
		}
		var age time.Duration
		if !r.Written.IsZero() {
			s.aged, age = true, taken.Sub(r.Written)
		}
		s.records = append(s.records, record[K, V]{r.Key, r.Value, remaining, cmp.Or(r.TTL, Forever), age, int64(len(s.records))})
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}
