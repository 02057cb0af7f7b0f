package memstore

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// quickParser reads a backup's line for an item in the form that Save gives it, several times as
// fast as encoding/json. It leaves any other line to that, as one with an escape in a string.
type quickParser struct {
	rest []byte
	ok   bool
	data []byte // the last value
}

// parse fills in a record that is valid as long as the line is, and until the next call.
func (p *quickParser) parse(line []byte, r *record) bool {
	*r = record{}
	p.rest, p.ok = line, true
	p.need(`{"key":`)
	r.Key = asString(p.text())
	p.need(`,"value":{"data":`)
	r.Value.Data = p.base64()
	p.need(`,"contentType":`)
	r.Value.ContentType = asString(p.text())
	p.need(`,"id":"`)
	r.Value.ID = p.number()
	p.need(`"`)
	if p.has(`,"version":`) {
		r.Value.Version = p.number()
	}
	if p.has(`,"onTimeout":`) {
		r.Value.OnTimeout = asString(p.text())
	}
	if p.has(`,"onKickout":`) {
		r.Value.OnKickout = asString(p.text())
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

func (p *quickParser) check(ok bool) {
	if !ok {
		p.rest, p.ok = nil, false
	}
}

// has skips the text if it comes next.
func (p *quickParser) has(text string) bool {
	found := strings.HasPrefix(asString(p.rest), text)
	if found {
		p.rest = p.rest[len(text):]
	}
	return found
}

func (p *quickParser) need(text string) { p.check(p.has(text)) }

// quoted returns what is between the next two quotes.
func (p *quickParser) quoted() []byte {
	p.need(`"`)
	inside, rest, found := bytes.Cut(p.rest, []byte(`"`))
	p.rest = rest
	p.check(found)
	return inside
}

func (p *quickParser) text() []byte {
	text := p.quoted()
	p.check(utf8.Valid(text) && !slices.ContainsFunc(text, func(b byte) bool { return b < ' ' || b == '\\' }))
	return text
}

func (p *quickParser) base64() []byte {
	text := p.quoted()
	var err error
	p.data, err = base64.StdEncoding.AppendDecode(p.data[:0], text)
	// The decoder skips line ends, which a JSON string cannot have.
	p.check(err == nil && base64.StdEncoding.EncodedLen(len(p.data)) == len(text))
	return p.data
}

func (p *quickParser) number() uint64 {
	end := max(slices.IndexFunc(p.rest, func(b byte) bool { return b < '0' || b > '9' }), 0)
	digits := asString(p.rest[:end])
	p.rest = p.rest[end:]
	n, err := strconv.ParseUint(digits, 10, 64)
	p.check(err == nil && (digits[0] != '0' || end == 1))
	return n
}
