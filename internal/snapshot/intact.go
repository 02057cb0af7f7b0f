package snapshot

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"unicode/utf8"
)

// suspect reports whether JSON that was just written may not come back, whatever its type. Bytes that are
// not UTF-8 have become U+FFFD, which some versions of Go escape. And the encoder nests deeper than the decoder.
func suspect(text []byte) bool {
	const deepest = 10_000
	return bytes.Contains(text, []byte(`\ufffd`)) || bytes.Contains(text, []byte("\ufffd")) ||
		len(text) > 2*deepest && bytes.Count(text, []byte("{"))+bytes.Count(text, []byte("[")) > deepest && !json.Valid(text)
}

// cannotRead is the error for JSON that was just written, and cannot be read.
func cannotRead(err error) error {
	return fmt.Errorf("it would not come back; is it nested too deeply, or does a type marshal itself, but not unmarshal? %w", err)
}

// checkIntact reads a line back, and fails if it differs from the record.
func checkIntact[K comparable, V any](p *parser[K, V], text []byte, r *Record[K, V]) error {
	if err := p.parse(text); err != nil {
		return cannotRead(err)
	}
	back := &p.record
	if back.Key != r.Key {
		err := compare(reflect.ValueOf(&r.Key).Elem(), reflect.ValueOf(&back.Key).Elem())
		if err == nil {
			err = fmt.Errorf(`: this %T is no longer equal by ==. Look for a field tagged json:"-", or for a time `+
				"with a monotonic reading or a named zone, and use its Round(0).UTC()", r.Key)
		}
		return fmt.Errorf("it would not come back as it is: key%w", err)
	}
	if err := compare(reflect.ValueOf(&r.Value).Elem(), reflect.ValueOf(&back.Value).Elem()); err != nil {
		return fmt.Errorf("it would not come back as it is: value%w", err)
	}
	return nil
}

// compare returns an error that reads on from a's name, with the path to where b differs.
// An empty slice or map counts as equal to a nil one.
func compare(a, b reflect.Value) error {
	switch t := a.Type(); {
	case trusted(a):
		if b.IsZero() && !a.IsZero() && (!a.CanInterface() || !mayMarshalAlike(a, b)) {
			return differs(t)
		}
	case t.Kind() == reflect.Interface || t.Kind() == reflect.Pointer:
		switch {
		case a.IsNil():
		case b.IsNil():
			return differs(t)
		case a.Elem().Type() != b.Elem().Type():
			return fmt.Errorf(": an interface holds a %s, which is not one of JSON's own types", a.Elem().Type())
		default:
			return compare(a.Elem(), b.Elem())
		}
	case t.Kind() == reflect.Slice || t.Kind() == reflect.Array || t.Kind() == reflect.Map:
		return compareElements(a, b)
	case t.Kind() == reflect.Struct:
		for f := range fields(t) {
			if err := compareField(f, a.Field(f.Index[0]), b.Field(f.Index[0])); err != nil {
				return fmt.Errorf(".%s%w", f.Name, err)
			}
		}
	case t.Kind() == reflect.Func && a.IsNil(), t.Kind() != reflect.Func && a.Equal(b):
	case t.Kind() == reflect.String && !utf8.ValidString(a.String()):
		return errors.New(": the string is not UTF-8")
	default:
		return differs(t)
	}
	return nil
}

// compareField looks no deeper into an unexported field than whether it is set. Only the
// type's own code can have done that, and it may hold a cycle.
func compareField(f reflect.StructField, a, b reflect.Value) error {
	switch {
	case saved(f):
		return compare(a, b)
	case !waived(f) && b.IsZero() && !a.IsZero():
		return differs(f.Type)
	default:
		return nil
	}
}

func compareElements(a, b reflect.Value) error {
	t := a.Type()
	if t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8 && bytes.Equal(a.Bytes(), b.Bytes()) {
		return nil
	}
	if t.Kind() == reflect.Map {
		for key, value := range a.Seq2() {
			if !b.MapIndex(key).IsValid() {
				return fmt.Errorf(": a key of this %s changes, as a string that is not UTF-8 does", t)
			}
			if err := compare(value, b.MapIndex(key)); err != nil {
				return fmt.Errorf("[…]%w", err) // not the key, which may be a secret
			}
		}
	}
	if a.Len() != b.Len() {
		return differs(t)
	}
	for i := 0; t.Kind() != reflect.Map && i < a.Len(); i++ {
		if err := compare(a.Index(i), b.Index(i)); err != nil {
			return fmt.Errorf("[%d]%w", i, err)
		}
	}
	return nil
}

func differs(t reflect.Type) error {
	return fmt.Errorf(": this %s is lost or changed. Look for another field of the same JSON name, "+
		"an embedded type's MarshalJSON, or a type that marshals itself but does not unmarshal", t)
}

// mayMarshalAlike is true if it cannot tell.
func mayMarshalAlike(a, b reflect.Value) bool {
	text := func(v reflect.Value) []byte {
		p := reflect.New(v.Type())
		p.Elem().Set(v)
		text, _ := json.Marshal(p.Interface())
		return text
	}
	return !a.CanInterface() || !b.CanInterface() || bytes.Equal(text(a), text(b))
}
