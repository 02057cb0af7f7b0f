package codec

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/memstore/object"
)

// itemParser reads a backup's line for an item in the form that WriteBackup gives it, several times as
// fast as encoding/json. It leaves any other line to that, as one with an escape in a string.
type itemParser struct {
	rest []byte
	ok   bool
	data []byte // the last value
}

// parse fills in a record that is valid as long as the line is, and until the next call.
func (p *itemParser) parse(line []byte, r *record) bool {
	*r = record{}
	p.rest, p.ok = line, true
	p.need(`{"key":`)
	r.Key = object.AsString(p.text())
	p.need(`,"value":{"data":`)
	r.Value.Data = p.base64()
	p.need(`,"contentType":`)
	r.Value.ContentType = object.AsString(p.text())
	p.need(`,"id":"`)
	r.Value.ID = p.number()
	p.need(`"`)
	if p.has(`,"version":`) {
		r.Value.Version = p.number()
	}
	if p.has(`,"onTimeout":`) {
		r.Value.OnTimeout = object.AsString(p.text())
	}
	if p.has(`,"onKickout":`) {
		r.Value.OnKickout = object.AsString(p.text())
	}
	p.need(`}`)
	if p.has(`,"deadline":`) {
		p.check(r.Deadline.UnmarshalText(p.text()) == nil)
	}
	if p.has(`,"ttl":`) {
		r.TTL = time.Duration(p.number())
		p.check(r.TTL >= 0)
	}
	p.need("}\n")
	return p.ok && len(p.rest) == 0
}

func (p *itemParser) check(ok bool) {
	if !ok {
		p.rest, p.ok = nil, false
	}
}

// has skips the text if it comes next.
func (p *itemParser) has(text string) bool {
	found := strings.HasPrefix(object.AsString(p.rest), text)
	if found {
		p.rest = p.rest[len(text):]
	}
	return found
}

func (p *itemParser) need(text string) { p.check(p.has(text)) }

// quoted returns what is between the next two quotes.
func (p *itemParser) quoted() []byte {
	p.need(`"`)
	inside, rest, found := bytes.Cut(p.rest, []byte(`"`))
	p.rest = rest
	p.check(found)
	return inside
}

func (p *itemParser) text() []byte {
	text := p.quoted()
	p.check(utf8.Valid(text) && !slices.ContainsFunc(text, func(b byte) bool { return b < ' ' || b == '\\' }))
	return text
}

func (p *itemParser) base64() []byte {
	text := p.quoted()
	var err error
	p.data, err = base64.StdEncoding.AppendDecode(p.data[:0], text)
	// The decoder skips line ends, which a JSON string cannot have.
	p.check(err == nil && base64.StdEncoding.EncodedLen(len(p.data)) == len(text))
	return p.data
}

func (p *itemParser) number() uint64 {
	end := max(slices.IndexFunc(p.rest, func(b byte) bool { return b < '0' || b > '9' }), 0)
	digits := object.AsString(p.rest[:end])
	p.rest = p.rest[end:]
	n, err := strconv.ParseUint(digits, 10, 64)
	p.check(err == nil && (digits[0] != '0' || end == 1))
	return n
}
