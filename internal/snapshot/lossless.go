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

// encoding/json drops unexported fields, replaces bytes that are not UTF-8 and
// changes the types inside interfaces, all without a word. This file keeps
// snapshots from losing data that way.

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

// checkIntact reads a line back if the types are doubtful, or if it has the escape
// \ufffd, which the encoder writes for bytes that are not UTF-8.
func checkIntact[K comparable, V any](text []byte, line *itemLine[K, V], doubtful bool) error {
	if !doubtful && !bytes.Contains(text, []byte(`\ufffd`)) {
		return nil
	}
	var back Record[K, V]
	if parse(text, new(itemLine[K, V]), &back) == nil &&
		(line.Key == nil || alike(reflect.ValueOf(line.Key), reflect.ValueOf(&back.Key))) &&
		(line.Value == nil || alike(reflect.ValueOf(line.Value), reflect.ValueOf(&back.Value))) {
		return nil
	}
	return errors.New("it would not come back as it is: look for a string that is not UTF-8, " +
		"an interface that holds other than JSON's own types, or an embedded type whose MarshalJSON hides the other fields")
}

// alike compares what JSON should have kept. A type that marshals itself is trusted.
func alike(a, b reflect.Value) bool {
	same := true
	switch t := a.Type(); {
	case trusted(t):
	case t.Kind() == reflect.Interface:
		same = reflect.DeepEqual(a.Interface(), b.Interface())
	case t.Kind() == reflect.Pointer:
		same = a.IsNil() || !b.IsNil() && alike(a.Elem(), b.Elem())
	case t.Kind() == reflect.Slice || t.Kind() == reflect.Array:
		for i := 0; same && i < a.Len(); i++ {
			same = i < b.Len() && alike(a.Index(i), b.Index(i))
		}
	case t.Kind() == reflect.Map:
		for key, value := range a.Seq2() {
			same = same && b.MapIndex(key).IsValid() && alike(value, b.MapIndex(key))
		}
	case t.Kind() == reflect.Struct:
		for f, value := range a.Fields() {
			same = same && (!saved(f) || alike(value, b.FieldByIndex(f.Index)))
		}
	default:
		same = a.Equal(b)
	}
	return same
}

func marshals(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[json.Marshaler]()) || p.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

// trusted is marshals, unless the method may be that of one embedded field of several.
func trusted(t reflect.Type) bool {
	if t.Kind() == reflect.Struct && t.NumField() > 1 {
		for f := range t.Fields() {
			if f.Anonymous && (marshals(f.Type) || f.Type.Kind() == reflect.Pointer && marshals(f.Type.Elem())) {
				return false
			}
		}
	}
	return marshals(t)
}

func saved(f reflect.StructField) bool {
	return f.Tag.Get("json") != "-" && (f.IsExported() || f.Anonymous && f.Type.Kind() == reflect.Struct)
}

// typeCheck refuses the types that can never come back, and notes those that may not.
type typeCheck struct {
	seen     map[reflect.Type]bool
	doubtful bool
}

func (c *typeCheck) check(t reflect.Type, key bool) error {
	if key && t.Kind() == reflect.Pointer {
		return fmt.Errorf("a key with a %s is compared by address, which cannot be saved", t)
	}
	if c.seen[t] || trusted(t) {
		return nil
	}
	c.seen[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return c.check(t.Elem(), key)
	case reflect.Interface:
		if c.doubtful = true; t.NumMethod() > 0 {
			return fmt.Errorf("the interface %s could not be read back", t)
		}
	case reflect.Struct:
		c.doubtful = c.doubtful || marshals(t)
		for f := range t.Fields() {
			if saved(f) {
				if err := c.check(f.Type, key); err != nil {
					return err
				}
			} else if f.Tag.Get("json") != "-" && f.Name != "_" && !marshals(t) {
				return fmt.Errorf(`field %s of %s is unexported: export it, tag it json:"-", or add MarshalJSON`, f.Name, t)
			}
		}
	default:
	}
	return nil
}
