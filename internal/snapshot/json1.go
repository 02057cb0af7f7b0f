//go:build !go1.27 || !goexperiment.jsonv2

package snapshot

import (
	"bytes"
	"encoding/json"
	"reflect"
)

// lineEncoder returns a function that appends a value's JSON and a newline. It escapes no more than it must, which
// would change a json.RawMessage.
func lineEncoder[T any](to *bytes.Buffer) func(*T) error {
	enc := json.NewEncoder(to)
	enc.SetEscapeHTML(false)
	return func(v *T) error { return enc.Encode(v) }
}

func marshalsTo(reflect.Type) bool     { return false }
func unmarshalsFrom(reflect.Type) bool { return false }
