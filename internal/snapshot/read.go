package snapshot

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"time"
)

// Read streams the records in r to each. They may be used only if Read returns
// no error: the checksum comes last.
func Read[K comparable, V any](r io.Reader, each func(taken time.Time, r Record[K, V])) error {
	return ReadWith(r, func([]byte, *Record[K, V]) bool { return false }, each)
}

// ReadWith is Read, but first offers each item's line to a parser that knows the types. That
// reports whether it has filled in the record, which may then refer to the line until each returns.
func ReadWith[K comparable, V any](r io.Reader, parse func(line []byte, r *Record[K, V]) bool, each func(taken time.Time, r Record[K, V])) error {
	lines := lineReader{in: bufio.NewReaderSize(r, bufferSize)}
	text, err := lines.next()
	if err != nil {
		return err
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	var h header
	if json.Unmarshal(text, &h) != nil || h.Format != formatName {
		return lines.bad("not a snapshot header")
	}
	if h.Version != firstVersion && h.Version != secondVersion {
		return lines.bad(fmt.Sprintf("version %d, and this release reads versions %d and %d", h.Version, firstVersion, secondVersion))
	}

	p := parser[K, V]{relations: relations{filled: map[reflect.Type][]int{}}}
	for count, sum := 0, sha256.New(); ; count++ {
		sum.Write(text)
		if text, err = lines.next(); err != nil {
			return err
		}
		if bytes.HasPrefix(text, []byte(trailerPrefix)) {
			if string(bytes.TrimRight(text, blank))+"\n" != trailer(count, sum) {
				return lines.bad("the checksum does not match")
			}
			if err := p.verdict(); err != nil {
				return fmt.Errorf("%w: %w", ErrBad, err)
			}
			if err = lines.end(); err == nil && p.lacking != nil {
				slog.Warn("cacher: "+LackingAdvice, "fields", slices.Sorted(slices.Values(p.lacking)))
			}
			return err
		}
		if !parse(text, &p.record) {
			err = p.parse(text)
		}
		if err != nil {
			return lines.bad(err.Error())
		}
		p.noteFilled(reflect.ValueOf(&p.record))
		each(h.Taken, p.record)
	}
}

// blank is what an editor may add after the trailer, or take away there.
const blank = " \t\r\n"

type lineReader struct {
	in     *bufio.Reader
	line   []byte
	number int
}

// next returns a line that ends in LF, even if the file has CRLF. Only the trailer may lack
// that. The line is valid until the next call.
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
		case errors.Is(err, io.EOF) && bytes.HasPrefix(l.line, []byte(trailerPrefix)) && bytes.Contains(l.line, []byte("}")):
			return l.line, nil
		case errors.Is(err, io.EOF):
			return nil, l.bad("truncated")
		case !errors.Is(err, bufio.ErrBufferFull):
			return nil, fmt.Errorf("cacher: reading a snapshot: %w", err)
		}
	}
}

func (l *lineReader) end() error {
	for {
		switch c, err := l.in.ReadByte(); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("cacher: reading a snapshot: %w", err)
		case strings.IndexByte(blank, c) < 0:
			return l.bad("data follows the checksum")
		}
	}
}

func (l *lineReader) bad(cause string) error {
	return fmt.Errorf("%w: line %d: %s", ErrBad, l.number, cause)
}
