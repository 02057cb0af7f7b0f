package client

import (
	"net/http"
	"strings"
)

var kindOfStatus = map[int]error{
	http.StatusInsufficientStorage:   ErrFull,
	http.StatusPreconditionFailed:    ErrPrecondition,
	http.StatusRequestEntityTooLarge: ErrTooLarge,
	http.StatusRequestURITooLong:     ErrTooLarge,
	http.StatusUnauthorized:          ErrUnauthorized,
	http.StatusBadGateway:            ErrUnavailable,
	http.StatusServiceUnavailable:    ErrUnavailable,
	http.StatusGatewayTimeout:        ErrUnavailable,
}

// guessKind is for an answer without a code. The messages are those of release 0cf4d49,
// so they must not follow the server's.
func guessKind(status int, message string) error {
	switch {
	case kindOfStatus[status] != nil:
		return kindOfStatus[status]
	case status == http.StatusNotFound && strings.HasPrefix(message, "Namespace "):
		return ErrNoNamespace
	case status == http.StatusNotFound && strings.HasPrefix(message, "the key "):
		return ErrNotFound // and not a wrong URL
	case strings.HasSuffix(message, " not enabled."):
		return ErrDisabled
	case strings.Contains(message, "the cache is full"), message == "the item is larger than the namespace's byte limit":
		return ErrFull
	case message == "too many webhook deliveries are pending":
		return ErrUnavailable
	case message == "the stored value is not a 64-bit integer", message == "the result overflows 64 bits":
		return ErrNotInteger
	case strings.HasPrefix(message, "the key has "):
		return ErrTooLarge
	default:
		return nil
	}
}
