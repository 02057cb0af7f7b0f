package snapshot

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"iter"
	"reflect"
	"strings"
	"time"
)

// encoding/json drops unexported and shadowed fields, replaces bytes that are not UTF-8 and
// changes the types inside interfaces, all without a word. This file tells which types
// that may happen to.

var timeType = reflect.TypeFor[time.Time]()

func has[I any](t reflect.Type) bool { return reflect.PointerTo(t).Implements(reflect.TypeFor[I]()) }

func marshals(t reflect.Type) bool {
	return has[json.Marshaler](t) || has[encoding.TextMarshaler](t) || marshalsTo(t)
}

func unmarshals(t reflect.Type) bool {
	return has[json.Unmarshaler](t) || has[encoding.TextUnmarshaler](t) || unmarshalsFrom(t)
}

// trusted reports whether a value both writes and reads itself, unless it is written as one
// embedded field of several is, whose methods those then are.
func trusted(v reflect.Value) bool {
	t := v.Type()
	if !marshals(t) || !unmarshals(t) {
		return false
	}
	for f := range fields(t) {
		if t.NumField() > 1 && f.Anonymous && marshals(indirect(f.Type)) && mayMarshalAlike(v, v.Field(f.Index[0])) {
			return false
		}
	}
	return true
}

func indirect(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

// fields yields none for a type that is no struct.
func fields(t reflect.Type) iter.Seq[reflect.StructField] {
	return func(yield func(reflect.StructField) bool) {
		for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
			if !yield(t.Field(i)) {
				return
			}
		}
	}
}

// waived reports whether a field is not meant to be saved.
func waived(f reflect.StructField) bool { return f.Tag.Get("json") == "-" || f.Name == "_" }

func saved(f reflect.StructField) bool {
	return !waived(f) && (f.IsExported() || f.Anonymous && f.Type.Kind() == reflect.Struct)
}

func tagName(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return name
}

func jsonName(f reflect.StructField) string { return cmp.Or(tagName(f), f.Name) }

// typeCheck refuses the types that can never come back, and notes those that may not.
type typeCheck struct {
	key      bool // it must come back equal by ==
	doubtful bool
	hasTime  bool
	badMap   reflect.Type // whose keys cannot be names in JSON
	seen     map[reflect.Type]bool
}

func checkType[T any](key bool) (typeCheck, error) {
	c := typeCheck{key: key, seen: map[reflect.Type]bool{}}
	err := c.check(reflect.TypeFor[T]())
	return c, err
}

func (c *typeCheck) doubtIf(cause bool) { c.doubtful = c.doubtful || cause }

func (c *typeCheck) check(t reflect.Type) error {
	if c.key && t.Kind() == reflect.Pointer {
		return fmt.Errorf("a key with a %s is compared by address, which cannot be saved", t)
	}
	if c.seen[t] {
		return nil
	}
	c.seen[t] = true
	if t == timeType {
		c.hasTime = true
		c.doubtIf(c.key)
		return nil
	}
	c.doubtIf(marshals(t) || unmarshals(t) || has[interface{ IsZero() bool }](t) || has[encoding.TextAppender](t))
	if marshals(t) {
		for f := range fields(t) {
			c.hasTime = c.hasTime || f.Type == timeType
		}
		return nil
	}
	switch t.Kind() {
	case reflect.Pointer:
		kind := t.Elem().Kind() // null cannot say which of two is nil
		c.doubtIf(kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Map)
		return c.check(t.Elem())
	case reflect.Map:
		c.doubtIf(marshals(t.Key()) || unmarshals(t.Key()))
		if kind := t.Key().Kind(); (kind == reflect.Struct || kind == reflect.Array) && !marshals(t.Key()) {
			c.badMap = t
		}
		return c.check(t.Elem())
	case reflect.Slice, reflect.Array:
		return c.check(t.Elem())
	case reflect.Interface:
		c.doubtful = true
		if t.NumMethod() > 0 {
			return fmt.Errorf("the interface %s could not be read back", t)
		}
	case reflect.Struct:
		return c.checkFields(t)
	default:
	}
	return nil
}

func (c *typeCheck) checkFields(t reflect.Type) error {
	names := map[string]bool{}
	for f := range fields(t) {
		if waived(f) {
			c.doubtIf(c.key)
			continue
		}
		if !saved(f) {
			return fmt.Errorf(`field %s of %s is unexported: export it, tag it json:"-", or add MarshalJSON and UnmarshalJSON`, f.Name, t)
		}
		c.doubtIf(f.Anonymous || names[jsonName(f)]) // one field may hide another
		names[jsonName(f)] = true
		if err := c.check(f.Type); err != nil {
			return err
		}
	}
	return nil
}
