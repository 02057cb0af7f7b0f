package snapshot

import (
	"reflect"
	"time"
)

// Keys are compared by ==, which tells time.Local from UTC and from a fixed offset even where
// they agree. RFC 3339 does not, so a line says if its key's times are local.

// isLocal reports whether key has a time in time.Local, and none elsewhere but the zero Time.
func isLocal[K comparable](key K) bool {
	local, other := false, false
	eachTime(reflect.ValueOf(&key).Elem(), func(t *time.Time) {
		local = local || t.Location() == time.Local
		other = other || t.Location() != time.Local && !t.IsZero()
	})
	return local && !other
}

func inLocal[K comparable](key K) K {
	eachTime(reflect.ValueOf(&key).Elem(), func(t *time.Time) {
		if !t.IsZero() {
			*t = t.Local()
		}
	})
	return key
}

func eachTime(v reflect.Value, visit func(*time.Time)) {
	switch {
	case v.Type() == timeType:
		if v.CanSet() {
			t, _ := reflect.TypeAssert[*time.Time](v.Addr())
			visit(t)
		}
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			eachTime(v.Field(i), visit)
		}
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			eachTime(v.Index(i), visit)
		}
	}
}
