package restserver

import (
	"bytes"
	"cmp"
	"maps"
	"net/http"
	"strconv"

	"github.com/cacherkit/cacherkit/restserver/internal/memstore"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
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

	envelope *envelope
	own      *bufferedResponse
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
func (c *Call) Reply(index int, v Value) {
	if v.Data == nil && v.ContentType == "" {
		c.envelope.add(jsonNull)
	} else {
		c.envelope.addValue(index, v.Data, v.ContentType)
	}
}

// Fail adds an error for Args[index] to the envelope.
func (c *Call) Fail(index int, err error) { c.envelope.fail(index, err) }

// ResponseWriter takes the place of the envelope, unless the extension returns
// an error. What it is given is sent after the transaction, so that a slow
// client holds up no other.
func (c *Call) ResponseWriter() http.ResponseWriter {
	if c.own == nil {
		c.own = &bufferedResponse{header: http.Header{}}
	}
	return c.own
}

type bufferedResponse struct {
	bytes.Buffer
	header http.Header
	status int
}

func (b *bufferedResponse) Header() http.Header    { return b.header }
func (b *bufferedResponse) WriteHeader(status int) { b.status = cmp.Or(b.status, status) }

func (s *Server) extend(c *commandCall, extension Extension) error {
	call := &Call{Request: c.r, Namespace: c.ns.name, envelope: &c.envelope}
	for _, arg := range c.args {
		call.Args = append(call.Args, Arg{arg.Key, Value{arg.Data, arg.ContentType}})
	}
	var failed error
	if err := c.ns.memory.Transact(func(tx memstore.Tx) {
		call.Tx = &Tx{server: s, x: c.exchange, tx: tx}
		defer call.Tx.ended.Store(true)
		failed = extension(call)
	}); err != nil {
		return err
	}
	if call.own == nil || failed != nil {
		return c.reply(c.exchange, failed)
	}
	maps.Copy(c.Header(), call.own.header)
	c.WriteHeader(cmp.Or(call.own.status, http.StatusOK))
	_, err := call.own.WriteTo(c.exchange)
	return err
}
