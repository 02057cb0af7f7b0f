//go:build go1.27 && goexperiment.jsonv2

package snapshot

import (
	"bytes"
	v1 "encoding/json"
	"encoding/json/jsontext"
	"encoding/json/v2"
	"reflect"
)

// This encoding/json is built on its version 2, and also calls that one's methods.

var asVersion1 = json.JoinOptions(v1.DefaultOptionsV1(), jsontext.EscapeForHTML(false), jsontext.EscapeForJS(false))

// lineEncoder is as in json1.go. This json.Encoder cannot be kept from escaping U+2028.
func lineEncoder[T any](to *bytes.Buffer) func(*T) error {
	return func(v *T) error {
		text, err := json.Marshal(v, asVersion1)
		to.Write(text)
		to.WriteByte('\n')
		return err
	}
}

func marshalsTo(t reflect.Type) bool     { return has[json.MarshalerTo](t) }
func unmarshalsFrom(t reflect.Type) bool { return has[json.UnmarshalerFrom](t) }
