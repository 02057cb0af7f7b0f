package snapshot

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"iter"
	"time"
)

// Options says how to write a snapshot.
type Options struct {
	Extended bool // asks for version 2, which records with Written need
	// Tested says that V is known to come back as it was written, so that no line is read back to see.
	Tested bool
}

// Write streams the records to w, and returns the number of bytes written.
func Write[K comparable, V any](w io.Writer, taken time.Time, o Options, records iter.Seq[Record[K, V]]) (int64, error) {
	var buf bytes.Buffer
	sum, encode := sha256.New(), lineEncoder[itemLine[K, V]](&buf)
	keys, keyErr := checkType[K](true)
	values, valueErr := checkType[V](false)
	version := firstVersion
	if o.Extended || keys.hasTime {
		version = secondVersion
	}
	err := errors.Join(keyErr, valueErr, lineEncoder[header](&buf)(&header{formatName, version, taken.UTC()}))
	if err != nil {
		return 0, fmt.Errorf("cacher: cannot write a snapshot: %w", err)
	}
	sum.Write(buf.Bytes())

	var (
		written int64
		count   int
		r       Record[K, V]
		line    itemLine[K, V]
		back    parser[K, V]
	)
	for r = range records {
		count++
		line.Key, line.KeyBase64 = splitBinary(&r.Key)
		line.Value, line.ValueBase64 = splitBinary(&r.Value)
		line.Deadline, line.TTL, line.Written = r.Deadline.UTC(), r.TTL, r.Written.UTC()
		line.KeyLocal = keys.hasTime && isLocal(r.Key)
		start := buf.Len()
		err = encode(&line)
		if text := buf.Bytes()[start:]; err == nil && (keys.doubtful || values.doubtful && !o.Tested || suspect(text)) {
			err = checkIntact(&back, text, &r)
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
