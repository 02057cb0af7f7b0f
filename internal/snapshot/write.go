package snapshot

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"reflect"
	"time"
)

// Write streams the records to w, and returns the number of bytes written.
func Write[K comparable, V any](w io.Writer, taken time.Time, records iter.Seq[Record[K, V]]) (int64, error) {
	var buf bytes.Buffer
	sum, enc := sha256.New(), json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	types := typeCheck{seen: map[reflect.Type]bool{}}
	err := errors.Join(
		types.check(reflect.TypeFor[K](), true),
		types.check(reflect.TypeFor[V](), false),
		enc.Encode(header{formatName, formatVersion, taken.UTC()}),
	)
	if err != nil {
		return 0, fmt.Errorf("cacher: cannot write a snapshot: %w", err)
	}
	sum.Write(buf.Bytes())

	var (
		written int64
		count   int
		r       Record[K, V]
		line    itemLine[K, V]
	)
	for r = range records {
		count++
		line.Key, line.KeyBase64 = splitBinary(&r.Key)
		line.Value, line.ValueBase64 = splitBinary(&r.Value)
		line.Deadline, line.TTL = r.Deadline.UTC(), r.TTL
		start := buf.Len()
		if err = enc.Encode(&line); err == nil {
			err = checkIntact(buf.Bytes()[start:], &line, types.doubtful)
		}
		if err != nil {
			return written, fmt.Errorf("cacher: cannot write item %d of a snapshot: %w", count, err)
		}
		sum.Write(buf.Bytes()[start:])
		if buf.Len() >= bufferSize {
			n, err := buf.WriteTo(w)
			if written += n; err != nil {
				return written, err
			}
		}
	}
	buf.WriteString(trailer(count, sum))
	n, err := buf.WriteTo(w)
	return written + n, err
}
