// Package wire reads and writes the values, arguments, TTLs and events that
// the dialects have in common.
package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/textfile"
)

// ErrBinary is the error for a value that has no place in JSON.
var ErrBinary = errors.New("the value is binary; read it through /object")

// MediaType returns a content type without its parameters, in lower case.
func MediaType(contentType string) string {
	media, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(media))
}

// IsJSONType reports whether a content type announces JSON.
func IsJSONType(contentType string) bool {
	media := MediaType(contentType)
	return media == "application/json" || strings.HasSuffix(media, "+json")
}

// deepestEmbedded leaves room for an envelope under Go's limit of 10,000, so that
// no value can make an answer or an event unreadable.
const deepestEmbedded = 9000

// AsJSON returns data as UTF-8 JSON, or nil if it is not JSON.
func AsJSON(data []byte) []byte {
	if bytes.IndexByte(data[:min(len(data), 2)], 0) >= 0 { // likelier binary than UTF-16 without a mark
		return nil
	}
	if text, err := textfile.Decode(data); err == nil && json.Valid(text) && (len(text) < deepestEmbedded || depth(text) <= deepestEmbedded) {
		return bytes.TrimSpace(text)
	}
	return nil
}

// Embedded is a value that is fit to stand in JSON. It copies nothing until it
// is written.
type Embedded struct {
	data   []byte
	isText bool
}

// Raw embeds JSON that is known to be valid.
func Raw(data []byte) Embedded { return Embedded{data: data} }

// Embed takes a JSON value as it is, and other UTF-8 as a string.
func Embed(data []byte, contentType string) (Embedded, error) {
	if IsJSONType(contentType) {
		if text := AsJSON(data); text != nil {
			return Embedded{data: text}, nil
		}
	}
	if !utf8.Valid(data) {
		return Embedded{}, ErrBinary
	}
	return Embedded{data: data, isText: true}, nil
}

// Append appends the value, on one line.
func (e Embedded) Append(dst []byte) []byte {
	if e.isText {
		return AppendString(dst, e.data)
	}
	if !bytes.ContainsAny(e.data, "\r\n") {
		return append(dst, e.data...)
	}
	buf := bytes.NewBuffer(dst)
	_ = json.Compact(buf, e.data) // it is valid
	return buf.Bytes()
}

// AppendString appends UTF-8 text as a JSON string.
func AppendString[T string | []byte](dst []byte, text T) []byte {
	dst = append(dst, '"')
	start := 0
	for i := range len(text) {
		c := text[i]
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		dst, start = append(dst, text[start:i]...), i+1
		if short := strings.IndexByte("\"\\\n\r\t", c); short >= 0 {
			dst = append(dst, '\\', `"\nrt`[short])
		} else {
			dst = append(dst, '\\', 'u', '0', '0', '0'+c>>4, "0123456789abcdef"[c&15])
		}
	}
	return append(append(dst, text[start:]...), '"')
}

// EachMember calls fn for the members of a JSON object, in order, repeats included.
func EachMember(text []byte, fn func(key string, value json.RawMessage) error) error {
	if !json.Valid(text) {
		err := json.Unmarshal(text, new(json.RawMessage))
		var syntax *json.SyntaxError
		if errors.As(err, &syntax) {
			err = fmt.Errorf("line %d: %w", 1+bytes.Count(text[:min(int(syntax.Offset), len(text))], []byte("\n")), err)
		}
		return fmt.Errorf("invalid JSON: %w", err)
	}
	dec := json.NewDecoder(bytes.NewReader(text))
	if open, _ := dec.Token(); open != json.Delim('{') {
		return errors.New("the JSON must be an object")
	}
	for dec.More() {
		token, err := dec.Token()
		key, _ := token.(string)
		var value json.RawMessage
		if err == nil {
			err = dec.Decode(&value)
		}
		if err == nil {
			err = fn(key, value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// depth returns how deeply JSON text nests.
func depth(text []byte) (deepest int) {
	level, inString := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case inString && c == '\\':
			i++
		case c == '"':
			inString = !inString
		case !inString && (c == '{' || c == '['):
			level++
			deepest = max(deepest, level)
		case !inString && (c == '}' || c == ']'):
			level--
		}
	}
	return deepest
}
