package snapshot

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// parser reads item lines into record. The zero parser is ready.
type parser[K comparable, V any] struct {
	record Record[K, V]
	line   itemLine[K, V]
	text   bytes.Reader
	strict *json.Decoder // of text
}

func (p *parser[K, V]) parse(text []byte) error {
	r := &p.record
	if !p.parseStrictly(text) {
		p.reset()
		if err := json.Unmarshal(text, &p.line); err != nil {
			return err
		}
		if err := checkRelated(reflect.TypeOf(p.line), text); err != nil {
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

// checkRelated refuses an object, at any depth, that has none of the fields of the struct
// that it is read into. Types may gain and lose fields, but that is another type.
func checkRelated(t reflect.Type, text json.RawMessage) error {
	if marshals(t) || unmarshals(t) {
		return nil
	}
	// The text has been read into t, so it fails to parse only where it holds no objects.
	var object map[string]json.RawMessage
	var parts []json.RawMessage
	switch t.Kind() {
	case reflect.Pointer:
		return checkRelated(t.Elem(), text)
	case reflect.Slice, reflect.Array:
		_ = json.Unmarshal(text, &parts)
	case reflect.Map:
		_ = json.Unmarshal(text, &object)
		parts = slices.Collect(maps.Values(object))
	case reflect.Struct:
		_ = json.Unmarshal(text, &object)
		return checkRelatedFields(t, object)
	default:
	}
	for _, part := range parts {
		if err := checkRelated(t.Elem(), part); err != nil {
			return err
		}
	}
	return nil
}

func checkRelatedFields(t reflect.Type, object map[string]json.RawMessage) error {
	known, related := jsonFields(t), false
	for name, text := range object {
		i := slices.IndexFunc(known, func(f reflect.StructField) bool { return jsonName(f) == name })
		if i < 0 {
			i = slices.IndexFunc(known, func(f reflect.StructField) bool { return strings.EqualFold(jsonName(f), name) })
		}
		if i < 0 {
			continue
		}
		related = true
		if err := checkRelated(known[i].Type, text); err != nil {
			return err
		}
	}
	if related || len(object) == 0 || len(known) == 0 {
		return nil
	}
	return fmt.Errorf("%s has none of the stored fields %q", t, slices.Sorted(maps.Keys(object)))
}

// jsonFields returns a struct's fields with those of its embedded structs, outermost first.
func jsonFields(t reflect.Type) (all []reflect.StructField) {
	structs := []reflect.Type{t}
	for i := 0; i < len(structs); i++ {
		for f := range fields(structs[i]) {
			inner := indirect(f.Type)
			switch embeds := f.Anonymous && tagName(f) == "" && inner.Kind() == reflect.Struct; {
			case !saved(f):
			case !embeds:
				all = append(all, f)
			case !slices.Contains(structs, inner):
				structs = append(structs, inner)
			}
		}
	}
	return all
}
