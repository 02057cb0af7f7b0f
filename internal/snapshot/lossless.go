package snapshot

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"unicode/utf8"
)

// encoding/json drops unexported fields and replaces bytes that are not UTF-8,
// both without a word. This file keeps snapshots from losing data that way.

// splitBinary returns v, or its bytes if it is a string that is not UTF-8.
func splitBinary[T any](v *T) (*T, []byte) {
	if rv := reflect.ValueOf(v).Elem(); rv.Kind() == reflect.String && !utf8.ValidString(rv.String()) {
		return nil, []byte(rv.String())
	}
	return v, nil
}

// joinBinary undoes splitBinary.
func joinBinary[T any](v *T, binary []byte) error {
	if binary == nil {
		return nil
	}
	rv := reflect.ValueOf(v).Elem()
	if rv.Kind() != reflect.String {
		return fmt.Errorf("a binary string cannot be read into %s", rv.Type())
	}
	rv.SetString(string(binary))
	return nil
}

// checkIntact catches a nested string that is not UTF-8. The encoder writes the
// escape \ufffd for that, and never for a real U+FFFD.
func checkIntact[K comparable, V any](text []byte, line *itemLine[K, V]) error {
	const escape = `\ufffd`
	if !bytes.Contains(text, []byte(escape)) || !bytes.Contains(bytes.ReplaceAll(text, []byte(`\\`), nil), []byte(escape)) {
		return nil
	}
	var back itemLine[K, V] // a json.RawMessage may hold the escape in earnest
	if json.Unmarshal(text, &back) == nil && reflect.DeepEqual(back.Key, line.Key) && reflect.DeepEqual(back.Value, line.Value) {
		return nil
	}
	return errors.New("it holds a string that is not UTF-8: use []byte there")
}

// checkEncodable refuses a type with a field that would be dropped.
func checkEncodable(t reflect.Type) error { return checkType(t, map[reflect.Type]bool{}) }

func checkType(t reflect.Type, seen map[reflect.Type]bool) error {
	p := reflect.PointerTo(t)
	if seen[t] || p.Implements(reflect.TypeFor[json.Marshaler]()) || p.Implements(reflect.TypeFor[encoding.TextMarshaler]()) {
		return nil
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return checkType(t.Elem(), seen)
	case reflect.Interface:
		if t.NumMethod() > 0 {
			return fmt.Errorf("the interface %s could not be read back", t)
		}
	case reflect.Struct:
		for f := range t.Fields() {
			if f.Tag.Get("json") == "-" || f.Name == "_" {
				continue
			}
			if promoted := f.Anonymous && f.Type.Kind() == reflect.Struct; !f.IsExported() && !promoted {
				return fmt.Errorf(`field %s of %s is unexported: export it, tag it json:"-", or add MarshalJSON`, f.Name, t)
			}
			if err := checkType(f.Type, seen); err != nil {
				return err
			}
		}
	default:
	}
	return nil
}
