package snapshot

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
)

// parser reads item lines into record. The zero parser is ready.
type parser[K comparable, V any] struct {
	record Record[K, V]
	line   itemLine[K, V]
	text   bytes.Reader
	strict *json.Decoder // of text
	relations
}

func (p *parser[K, V]) parse(text []byte) error {
	r := &p.record
	if !p.parseStrictly(text) {
		p.reset()
		if err := json.Unmarshal(text, &p.line); err != nil {
			return err
		}
		if err := p.checkRelated(reflect.TypeOf(p.line), text); err != nil {
			return err
		}
	}
	if !reflect.ValueOf(&r.Key).Elem().Comparable() {
		return errors.New("the key is not comparable")
	}
	if p.line.KeyLocal {
		r.Key = inLocal(r.Key)
	}
	r.Deadline, r.TTL, r.Written = p.line.Deadline, p.line.TTL, p.line.Written
	return errors.Join(joinBinary(&r.Key, p.line.KeyBase64), joinBinary(&r.Value, p.line.ValueBase64))
}

func (p *parser[K, V]) reset() {
	p.record = Record[K, V]{}
	p.line = itemLine[K, V]{Key: &p.record.Key, Value: &p.record.Value}
}

// parseStrictly is the quick way, for a line that has no field that the types lack.
func (p *parser[K, V]) parseStrictly(text []byte) bool {
	if p.strict == nil {
		p.strict = json.NewDecoder(&p.text)
		p.strict.DisallowUnknownFields()
	}
	text = bytes.TrimSuffix(text, []byte("\n"))
	p.text.Reset(text)
	p.reset()
	end := p.strict.InputOffset() + int64(len(text))
	if p.strict.Decode(&p.line) != nil || p.strict.InputOffset() != end {
		p.strict = nil
	}
	return p.strict != nil
}
