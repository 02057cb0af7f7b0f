package client

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// What an [Error] or a [KeyError] can be tested for with [errors.Is].
var (
	ErrNotFound     = errors.New("the key is absent") // or the delivery
	ErrNoNamespace  = errors.New("there is no such namespace")
	ErrFull         = errors.New("there is no room")
	ErrPrecondition = errors.New("the precondition does not hold")
	ErrTooLarge     = errors.New("the key or body is too large")
	ErrUnauthorized = errors.New("the token is missing or wrong")
	ErrDisabled     = errors.New("the command is disabled")
	ErrNotInteger   = errors.New("not a 64-bit integer")
	ErrUnavailable  = errors.New("the server, a node or the store is unavailable; try again")
)

var kinds = map[string]error{
	wire.CodeNotFound: ErrNotFound, wire.CodeNoNamespace: ErrNoNamespace, wire.CodeFull: ErrFull, wire.CodePrecondition: ErrPrecondition,
	wire.CodeTooLarge: ErrTooLarge, wire.CodeUnauthorized: ErrUnauthorized, wire.CodeDisabled: ErrDisabled, wire.CodeNotInteger: ErrNotInteger,
	wire.CodeUnavailable: ErrUnavailable, wire.CodeBacklog: ErrUnavailable,
}

// Error is a request that the server refused.
type Error struct {
	Status  int
	Code    string // empty from a proxy, and from a server that is too old to give one
	Message string
}

func newError(resp *http.Response, body []byte) *Error {
	e := &Error{resp.StatusCode, resp.Header.Get(wire.ErrorHeader), strings.TrimSpace(string(body[:min(len(body), 2048)]))}
	if problem, _ := decode[struct{ Detail string }](body); problem.Detail != "" {
		e.Message = problem.Detail
	} else if env, _ := decode[envelope](body); len(env.Errors) > 0 {
		e.Message = env.Errors[0].Message
	}
	return e
}

// Error returns the server's message and the status.
func (e *Error) Error() string { return fmt.Sprintf("%s (%d)", e.Message, e.Status) }

// Unwrap returns one of the Err variables, or nil.
func (e *Error) Unwrap() error {
	if e.Code == "" {
		return guessKind(e.Status, e.Message)
	}
	return kinds[e.Code]
}

// KeyError is one key of a batch that failed, or with Index 0 the command as a
// whole. The other keys took effect. Several come joined as by [errors.Join].
type KeyError struct {
	Index   int // among the keys that the call was given
	Key     string
	Code    string // as in Error
	Message string
}

// Error returns the key and the server's message.
func (e *KeyError) Error() string {
	if e.Key == "" {
		return e.Message
	}
	return fmt.Sprintf("key %q: %s", e.Key, e.Message)
}

// Unwrap returns one of the Err variables, or nil.
func (e *KeyError) Unwrap() error { return (&Error{http.StatusOK, e.Code, e.Message}).Unwrap() }
