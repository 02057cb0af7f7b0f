package snapshot

import (
	"fmt"
	"reflect"
	"unicode/utf8"
)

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
