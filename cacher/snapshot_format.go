package cacher

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"reflect"
	"time"
)

// ErrBadSnapshot means that a snapshot is damaged, truncated, of an unknown
// version, or of other key or value types.
var ErrBadSnapshot = errors.New("cacher: bad snapshot")

// A snapshot is lines of JSON: a header, one line per item, and a trailer with
// the SHA-256 of the lines before it. docs/snapshots.md specifies it.
const (
	formatName    = "cacher-snapshot"
	formatVersion = 1
	trailerPrefix = `{"items":`
)

type header struct {
	Format  string    `json:"format"`
	Version int       `json:"version"`
	Taken   time.Time `json:"taken"`
}

type itemLine[K comparable, V any] struct {
	Key         *K            `json:"key,omitempty"`
	KeyBase64   []byte        `json:"keyBase64,omitempty"`
	Value       *V            `json:"value,omitempty"`
	ValueBase64 []byte        `json:"valueBase64,omitempty"`
	Deadline    time.Time     `json:"deadline,omitzero"`
	TTL         time.Duration `json:"ttl,omitzero"`
}

func trailer(items int, sum hash.Hash) string {
	return fmt.Sprintf("%s%d,\"sha256\":\"%x\"}\n", trailerPrefix, items, sum.Sum(nil))
}

// WriteTo streams the snapshot as text. Keys and values go through
// encoding/json. WriteTo fails rather than drop data that JSON would lose, such
// as an unexported field that is not tagged `json:"-"`.
func (s *Snapshot[K, V]) WriteTo(w io.Writer) (int64, error) {
	if err := errors.Join(checkEncodable(reflect.TypeFor[K]()), checkEncodable(reflect.TypeFor[V]())); err != nil {
		return 0, fmt.Errorf("cacher: cannot write a snapshot: %w", err)
	}
	var buf bytes.Buffer
	var written int64
	sum, enc := sha256.New(), json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	flush := func() error {
		n, err := buf.WriteTo(w)
		written += n
		return err
	}
	if err := enc.Encode(header{formatName, formatVersion, s.taken.UTC()}); err != nil {
		return 0, fmt.Errorf("cacher: cannot write a snapshot: %w", err)
	}
	sum.Write(buf.Bytes())

	records := s.ordered()
	var line itemLine[K, V]
	for i := range records {
		r, start := &records[i], buf.Len()
		line = itemLine[K, V]{Deadline: s.deadline(*r).UTC()}
		line.Key, line.KeyBase64 = splitBinary(&r.key)
		line.Value, line.ValueBase64 = splitBinary(&r.value)
		if r.ttl != Forever {
			line.TTL = r.ttl
		}
		err := enc.Encode(&line)
		if err == nil {
			err = checkIntact(buf.Bytes()[start:], &line)
		}
		if err != nil {
			return written, fmt.Errorf("cacher: cannot write item %d of a snapshot: %w", i+1, err)
		}
		sum.Write(buf.Bytes()[start:])
		if buf.Len() >= 64<<10 {
			if err := flush(); err != nil {
				return written, err
			}
		}
	}
	buf.WriteString(trailer(len(records), sum))
	err := flush()
	return written, err
}

// ReadSnapshot reads, to the end of r, what [Snapshot.WriteTo] wrote. It
// refuses a damaged or truncated snapshot whole, with [ErrBadSnapshot].
func ReadSnapshot[K comparable, V any](r io.Reader) (*Snapshot[K, V], error) {
	lines := lineReader{in: bufio.NewReaderSize(r, 64<<10)}
	text, err := lines.next()
	if err != nil {
		return nil, err
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	var h header
	if json.Unmarshal(text, &h) != nil || h.Format != formatName {
		return nil, lines.bad("not a snapshot header")
	}
	if h.Version != formatVersion {
		return nil, lines.bad(fmt.Sprintf("version %d, and this release reads version %d", h.Version, formatVersion))
	}

	s, sum := &Snapshot[K, V]{taken: h.Taken}, sha256.New()
	for {
		sum.Write(text)
		if text, err = lines.next(); err != nil {
			return nil, err
		}
		if bytes.HasPrefix(text, []byte(trailerPrefix)) {
			break
		}
		if err := s.appendLine(text); err != nil {
			return nil, lines.bad(err.Error())
		}
	}
	if string(text) != trailer(len(s.records), sum) {
		return nil, lines.bad("the checksum does not match")
	}
	if err := lines.end(); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Snapshot[K, V]) appendLine(text []byte) error {
	r := record[K, V]{remaining: Forever, ttl: Forever, seq: uint64(len(s.records))}
	line := itemLine[K, V]{Key: &r.key, Value: &r.value}
	if err := json.Unmarshal(text, &line); err != nil {
		return err
	}
	if err := errors.Join(joinBinary(&r.key, line.KeyBase64), joinBinary(&r.value, line.ValueBase64)); err != nil {
		return err
	}
	if !reflect.ValueOf(&r.key).Elem().Comparable() {
		return errors.New("the key is not comparable")
	}
	if !line.Deadline.IsZero() {
		r.remaining = line.Deadline.Sub(s.taken)
	}
	if line.TTL != 0 {
		r.ttl = line.TTL
	}
	s.records = append(s.records, r)
	return nil
}

type lineReader struct {
	in     *bufio.Reader
	line   []byte
	number int
}

// next returns a line that ends in LF, even if the file has CRLF. It is valid
// until the next call.
func (l *lineReader) next() ([]byte, error) {
	l.number++
	l.line = l.line[:0]
	for {
		part, err := l.in.ReadSlice('\n')
		l.line = append(l.line, part...)
		switch {
		case err == nil:
			if text, crlf := bytes.CutSuffix(l.line, []byte("\r\n")); crlf {
				return append(text, '\n'), nil
			}
			return l.line, nil
		case errors.Is(err, io.EOF):
			return nil, l.bad("truncated")
		case !errors.Is(err, bufio.ErrBufferFull):
			return nil, fmt.Errorf("cacher: reading a snapshot: %w", err)
		}
	}
}

func (l *lineReader) end() error {
	switch _, err := l.in.ReadByte(); {
	case err == nil:
		return l.bad("data follows the checksum")
	case errors.Is(err, io.EOF):
		return nil
	default:
		return fmt.Errorf("cacher: reading a snapshot: %w", err)
	}
}

func (l *lineReader) bad(cause string) error {
	return fmt.Errorf("%w: line %d: %s", ErrBadSnapshot, l.number, cause)
}
