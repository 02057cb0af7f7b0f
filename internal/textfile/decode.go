// Package textfile reads text as people's editors save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

var boms = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// encodingOf returns nil for UTF-8.
func encodingOf(data []byte) encoding.Encoding {
	for _, b := range boms {
		if bytes.HasPrefix(data, []byte(b.mark)) {
			return b.encoding
		}
	}
	// All our formats start with ASCII, which gives away UTF-16 without a mark.
	if len(data) >= 2 && data[0] != 0 && data[1] == 0 {
		return boms[2].encoding
	} else if len(data) >= 2 && data[0] == 0 && data[1] != 0 {
		return boms[3].encoding
	}
	return nil
}

// ToUTF8 converts UTF-16 and UTF-32, and drops byte-order marks. Anything else
// is returned as it is, valid or not.
func ToUTF8(data []byte) ([]byte, error) {
	if enc := encodingOf(data); enc != nil {
		decoded, err := enc.NewDecoder().Bytes(data)
		if err == nil && bytes.ContainsRune(decoded, utf8.RuneError) { // a real one, or damage?
			if again, _ := enc.NewEncoder().Bytes(decoded); !bytes.Equal(again, data) {
				err = errors.New("it is cut short or damaged")
			}
		}
		if err != nil {
			return nil, fmt.Errorf("the text looks like %v, but %w", enc, err)
		}
		data = decoded
	}
	for bytes.HasPrefix(data, []byte("\ufeff")) {
		data = data[len("\ufeff"):]
	}
	return data, nil
}

// Decode is ToUTF8, but refuses a legacy code page rather than guess which.
func Decode(data []byte) ([]byte, error) {
	data, err := ToUTF8(data)
	if err != nil || utf8.Valid(data) {
		return data, err
	}
	line := 1
	for text := range bytes.Lines(data) {
		if !utf8.Valid(text) {
			break
		}
		line++
	}
	return nil, fmt.Errorf("line %d is not UTF-8: save the text as UTF-8", line)
}

// Read returns a file's decoded text. Its errors name the file.
func Read(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if data, err = Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// NewReader is ToUTF8 for a stream, which needs a byte-order mark to be converted.
func NewReader(r io.Reader) io.Reader {
	return transform.NewReader(r, unicode.BOMOverride(transform.Nop))
}
