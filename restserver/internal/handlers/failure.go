package restserver

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// failure is an error with the status that it is answered with.
type failure struct {
	status int
	cause  string
}

func (f *failure) Error() string { return f.cause }

func failf(status int, format string, args ...any) *failure {
	return &failure{status, strings.ToValidUTF8(fmt.Sprintf(format, args...), "\ufffd")}
}

var storeStatus = map[error]int{
	store.ErrFull:        http.StatusInsufficientStorage,
	store.ErrTooLarge:    http.StatusInsufficientStorage,
	store.ErrCondition:   http.StatusPreconditionFailed,
	store.ErrBacklog:     http.StatusServiceUnavailable,
	store.ErrUnavailable: http.StatusServiceUnavailable,
}

// prepareFailure gives an error its status, and sets the headers that go with it.
func (x *exchange) prepareFailure(err error) *failure {
	var f *failure
	if !errors.As(err, &f) {
		f = failf(http.StatusInternalServerError, "%v", err)
		for known, status := range storeStatus {
			if errors.Is(err, known) {
				f.status = status
			}
		}
	}
	if f.status == http.StatusServiceUnavailable {
		x.Header().Set("Retry-After", "1")
	}
	return f
}

// failAsProblem follows RFC 9457.
func failAsProblem(x *exchange, f *failure) {
	body := fmt.Appendf(nil, `{"title":%q,"status":%d,"detail":`, http.StatusText(f.status), f.status)
	x.send(f.status, []string{"application/problem+json"}, append(wire.AppendString(body, f.cause), "}\n"...))
}

func failAsText(x *exchange, f *failure) { x.send(f.status, textType, []byte(f.cause)) }

func failInEnvelope(x *exchange, f *failure) {
	var e envelope
	e.fail(0, f)
	e.write(x, f.status)
}
