package snapshot

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// relations tells whether what a file holds is of the types that it is read into.
//
// An object may lack all of a struct's fields because they were empty and left out, while a
// field that the struct has since lost was set. So that is only in doubt, until the file has
// shown whether any object has them.
type relations struct {
	filled  map[reflect.Type][]int
	doubts  []doubt
	lacking []string // the first few stored fields that their struct lacks, as Type.field
}

// LackingAdvice goes with a warning of such a field.
const LackingAdvice = "a stored value has a field that its type lacks, so that is dropped. Was the field renamed or removed, " +
	"does a newer program write it, or is this the data of another program?"

type doubt struct {
	of  reflect.Type
	err error
}

// checkRelated refuses an object, at any depth, that has none of the fields of the struct
// that it is read into. Types may gain and lose fields, but that is another type.
func (r *relations) checkRelated(t reflect.Type, text json.RawMessage) error {
	if marshals(t) || unmarshals(t) {
		return nil
	}
	// The text has been read into t, so it fails to parse only where it holds no objects.
	var object map[string]json.RawMessage
	var parts []json.RawMessage
	switch t.Kind() {
	case reflect.Pointer:
		return r.checkRelated(t.Elem(), text)
	case reflect.Slice, reflect.Array:
		_ = json.Unmarshal(text, &parts)
	case reflect.Map:
		_ = json.Unmarshal(text, &object)
		parts = slices.Collect(maps.Values(object))
	case reflect.Struct:
		_ = json.Unmarshal(text, &object)
		return r.checkRelatedFields(t, object)
	default:
	}
	for _, part := range parts {
		if err := r.checkRelated(t.Elem(), part); err != nil {
			return err
		}
	}
	return nil
}

func (r *relations) checkRelatedFields(t reflect.Type, object map[string]json.RawMessage) error {
	known, related := jsonFields(t), false
	for name, text := range object {
		i := slices.IndexFunc(known, func(f reflect.StructField) bool { return jsonName(f) == name })
		if i < 0 {
			i = slices.IndexFunc(known, func(f reflect.StructField) bool { return strings.EqualFold(jsonName(f), name) })
		}
		if i < 0 {
			if field := fmt.Sprintf("%s.%.64s", cmp.Or(t.Name(), "struct"), name); len(r.lacking) < 10 && !slices.Contains(r.lacking, field) {
				r.lacking = append(r.lacking, field)
			}
			continue
		}
		related = true
		if err := r.checkRelated(known[i].Type, text); err != nil {
			return err
		}
	}
	if related || len(object) == 0 || len(known) == 0 {
		return nil
	}
	err := fmt.Errorf("%s has none of the stored fields %q", t, slices.Sorted(maps.Keys(object)))
	if !slices.ContainsFunc(known, func(f reflect.StructField) bool { return strings.Contains(f.Tag.Get("json"), ",omit") }) {
		return err
	}
	if !slices.ContainsFunc(r.doubts, func(d doubt) bool { return d.of == t }) {
		r.doubts = append(r.doubts, doubt{t, err})
	}
	return nil
}

// noteFilled notes the struct types in a value that has been read, of which any field is set.
func (r *relations) noteFilled(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		r.noteFilled(v.Elem())
	case reflect.Struct:
		if !v.IsZero() {
			for _, i := range r.fill(v.Type()) {
				r.noteFilled(v.Field(i))
			}
		}
	case reflect.Slice, reflect.Array, reflect.Map:
		if t := v.Type(); t.Elem().Kind() >= reflect.Array && !unmarshals(t) { // no numbers
			for _, element := range v.Seq2() {
				r.noteFilled(element)
			}
		}
	default:
	}
}

// fill returns the fields that may hold further structs that encoding/json has filled.
func (r *relations) fill(t reflect.Type) []int {
	deeper, seen := r.filled[t]
	if seen {
		return deeper
	}
	for f := range fields(t) {
		if saved(f) && f.Type != timeType && f.Type.Kind() >= reflect.Array && !marshals(t) && !unmarshals(t) {
			deeper = append(deeper, f.Index[0])
		}
	}
	r.filled[t] = deeper
	return deeper
}

// verdict is for the end of a file.
func (r *relations) verdict() error {
	for _, d := range r.doubts {
		if _, filled := r.filled[d.of]; !filled {
			return d.err
		}
	}
	return nil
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
