package restserver

import (
	"bytes"
	"net/http"
	"strconv"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/handlers"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Extension is a command of your own. It runs inside a transaction: every other
// request to the namespace waits, so it should not block.
//
// An error that it returns is added to the envelope at index 0. A panic costs
// that request a 500. Neither undoes the writes that it has made.
type Extension func(*Call) error

// Call is one request to an [Extension], and is valid until that returns.
type Call struct {
	// Args are the query's and the body's arguments, merged and in order.
	Args []Arg
	// Request has had its body read already.
	Request *http.Request
	// Namespace is the name of the namespace that Tx works on.
	Namespace string
	Tx        *Tx

	call *handlers.Call
}

// Arg is one argument. Its value is text from a query or a form, and JSON from a
// JSON body.
type Arg struct {
	Key   string
	Value Value
}

// Value is bytes with a content type. Do not modify Data once it is stored.
type Value struct {
	Data        []byte
	ContentType string
}

// Text returns a value that commands show as a JSON string.
func Text(text string) Value { return Value{[]byte(text), store.Text} }

// JSON returns a value that commands embed as it is, such as JSON("true").
func JSON(text string) Value { return Value{[]byte(text), store.JSON} }

// Int returns a value that commands show as a JSON number.
func Int(n int64) Value { return JSON(strconv.FormatInt(n, 10)) }

// String returns the value as text, and so a JSON string without its quotes.
func (v Value) String() string {
	if wire.IsJSONType(v.ContentType) && bytes.HasPrefix(v.Data, []byte(`"`)) {
		return wire.Arg{Data: v.Data, ContentType: store.JSON}.Text()
	}
	return string(v.Data)
}

// Reply adds the answer for Args[index] to the envelope's response. The zero
// Value is null, and a binary one becomes an error at that index.
func (c *Call) Reply(index int, v Value) { c.call.Reply(index, v.Data, v.ContentType) }

// Fail adds an error for Args[index] to the envelope.
func (c *Call) Fail(index int, err error) { c.call.Fail(index, err) }

// ResponseWriter takes the place of the envelope, unless the extension returns
// an error. What it is given is sent after the transaction, so that a slow
// client holds up no other.
func (c *Call) ResponseWriter() http.ResponseWriter { return c.call.ResponseWriter() }

// handler is nil for nil.
func (e Extension) handler() handlers.Extension {
	if e == nil {
		return nil
	}
	return func(c *handlers.Call) error {
		call := &Call{Request: c.Request, Namespace: c.Namespace, Tx: &Tx{c}, call: c}
		for _, arg := range c.Args {
			call.Args = append(call.Args, Arg{arg.Key, Value{arg.Data, arg.ContentType}})
		}
		return e(call)
	}
}
