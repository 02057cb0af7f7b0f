package client

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// What an [Error] or a [KeyError] can be tested for with [errors.Is].
var (
	ErrNotFound     = errors.New("the key is absent")
	ErrNoNamespace  = errors.New("there is no such namespace")
	ErrFull         = errors.New("there is no room")
	ErrPrecondition = errors.New("the precondition does not hold")
	ErrTooLarge     = errors.New("the key or body is too large")
	ErrUnauthorized = errors.New("the token is missing or wrong")
	ErrDisabled     = errors.New("the command is disabled")
	ErrNotInteger   = errors.New("not a 64-bit integer")
	ErrUnavailable  = errors.New("the server, a node or the store is unavailable; try again")
)

// Error is a request that the server refused.
type Error struct {
	Status  int
	Message string
}

func newError(status int, body []byte) *Error {
	e := &Error{Status: status, Message: strings.TrimSpace(string(body[:min(len(body), 2048)]))}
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
	switch e.Status {
	case http.StatusNotFound:
		if strings.HasPrefix(e.Message, "Namespace ") {
			return ErrNoNamespace
		} else if strings.HasPrefix(e.Message, "the key ") {
			return ErrNotFound // and not a wrong URL
		}
	case http.StatusInsufficientStorage:
		return ErrFull
	case http.StatusPreconditionFailed:
		return ErrPrecondition
	case http.StatusRequestEntityTooLarge, http.StatusRequestURITooLong:
		return ErrTooLarge
	case http.StatusUnauthorized:
		return ErrUnauthorized
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return ErrUnavailable
	}
	return kindOf(e.Message)
}

// KeyError is one key of a batch that failed, or with Index 0 the command as a
// whole. The other keys took effect. Several come joined as by [errors.Join].
type KeyError struct {
	Index   int // among the keys that the call was given
	Key     string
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
func (e *KeyError) Unwrap() error { return kindOf(e.Message) }

// kindOf goes by the message, as RESTCache's errors have no code.
func kindOf(message string) error {
	switch {
	case strings.HasSuffix(message, " not enabled."):
		return ErrDisabled
	case strings.Contains(message, store.ErrFull.Error()), message == store.ErrTooLarge.Error():
		return ErrFull
	case message == store.ErrBacklog.Error():
		return ErrUnavailable
	case message == store.ErrNotInteger.Error(), message == store.ErrOverflow.Error():
		return ErrNotInteger
	case strings.HasPrefix(message, "the key has "):
		return ErrTooLarge
	default:
		return nil
	}
}
