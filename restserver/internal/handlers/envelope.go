package handlers

import (
	"errors"
	"iter"
	"net/http"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// envelope is the answer to a command: {"errors":[…],"response":[…]}.
type envelope struct {
	errors   []byte
	coded    bool // the client has asked for the errors' codes
	backlog  bool
	response []wire.Embedded
	// members, if set, is the response instead: the members of one object.
	members iter.Seq2[string, wire.Embedded]
}

func newEnvelope(x *exchange) envelope { return envelope{coded: x.r.Header[wire.CodesHeader] != nil} }

var jsonTrue, jsonNull = wire.Raw([]byte("true")), wire.Raw([]byte("null"))

func (e *envelope) add(v wire.Embedded) { e.response = append(e.response, v) }

func (e *envelope) addText(text string) { e.add(wire.Raw(wire.AppendString(nil, text))) }

// addValue adds the value, or an error for the index if it is binary.
func (e *envelope) addValue(index int, data []byte, contentType string) {
	if v, err := wire.Embed(data, contentType); err != nil {
		e.fail(index, err)
	} else {
		e.add(v)
	}
}

func (e *envelope) fail(index int, err error) {
	if len(e.errors) > 0 {
		e.errors = append(e.errors, ',')
	}
	e.errors = wire.AppendString(append(e.errors, `{"message":`...), strings.ToValidUTF8(err.Error(), "\ufffd"))
	if e.coded {
		e.errors = wire.AppendString(append(e.errors, `,"code":`...), failureOf(err).code)
	}
	e.errors = append(strconv.AppendInt(append(e.errors, `,"index":`...), int64(index), 10), '}')
	e.backlog = e.backlog || errors.Is(err, store.ErrBacklog)
}

// write streams the envelope, which may be as large as the cache.
func (e *envelope) write(x *exchange, status int) {
	if e.backlog && len(e.response) == 0 { // only then is it safe to send the request again
		status = x.prepareFailure(store.ErrBacklog).status
	}
	x.begin(status, jsonType)
	out := append(append(append(make([]byte, 0, 256), `{"errors":[`...), e.errors...), `],"response":[`...)
	first, gone := true, false
	separate := func() {
		if len(out) > 32<<10 {
			_, err := x.Write(out)
			out, gone = out[:0], err != nil
		}
		if !first {
			out = append(out, ',')
		}
		first = false
	}
	for _, v := range e.response {
		separate()
		if gone {
			return
		}
		out = v.Append(out)
	}
	if e.members != nil {
		out = append(out, '{')
		for key, v := range e.members {
			separate()
			if gone {
				return
			}
			out = v.Append(append(wire.AppendString(out, key), ':'))
		}
		out = append(out, '}')
	}
	_, _ = x.Write(append(out, "]}"...))
}

// reply sends the envelope. A command's own error goes into it under status 200,
// and only a failure of the store changes the status.
func (e *envelope) reply(x *exchange, err error) error {
	if errors.Is(err, store.ErrUnavailable) {
		return err
	} else if err != nil {
		e.fail(0, err)
	}
	e.write(x, http.StatusOK)
	return nil
}
