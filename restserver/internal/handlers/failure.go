package handlers

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// failure is an error with the status and the code that it is answered with.
type failure struct {
	status      int
	code, cause string
}

func (f *failure) Error() string { return f.cause }

var codeOfStatus = map[int]string{
	http.StatusUnauthorized:          wire.CodeUnauthorized,
	http.StatusRequestEntityTooLarge: wire.CodeTooLarge,
	http.StatusRequestURITooLong:     wire.CodeTooLarge,
	http.StatusBadGateway:            wire.CodeUnavailable,
	http.StatusServiceUnavailable:    wire.CodeUnavailable,
	http.StatusGatewayTimeout:        wire.CodeUnavailable,
}

func failf(status int, format string, args ...any) *failure {
	return &failure{status, cmp.Or(codeOfStatus[status], wire.CodeOther), strings.ToValidUTF8(fmt.Sprintf(format, args...), "\ufffd")}
}

// as gives a code that the status does not imply.
func (f *failure) as(code string) *failure { return &failure{f.status, code, f.cause} }

var storeFailures = map[error]failure{
	store.ErrFull:        {status: http.StatusInsufficientStorage, code: wire.CodeFull},
	store.ErrTooLarge:    {status: http.StatusInsufficientStorage, code: wire.CodeFull},
	store.ErrDiskFull:    {status: http.StatusInsufficientStorage, code: wire.CodeFull},
	store.ErrCondition:   {status: http.StatusPreconditionFailed, code: wire.CodePrecondition},
	store.ErrBacklog:     {status: http.StatusServiceUnavailable, code: wire.CodeBacklog},
	store.ErrUnavailable: {status: http.StatusServiceUnavailable, code: wire.CodeUnavailable},
	store.ErrNotInteger:  {status: http.StatusBadRequest, code: wire.CodeNotInteger},
	store.ErrOverflow:    {status: http.StatusBadRequest, code: wire.CodeNotInteger},
	store.ErrCursor:      {status: http.StatusBadRequest, code: wire.CodeOther},
}

func failureOf(err error) *failure {
	var f *failure
	if errors.As(err, &f) {
		return f
	}
	for known, kind := range storeFailures {
		if errors.Is(err, known) {
			return failf(kind.status, "%v", err).as(kind.code)
		}
	}
	return failf(http.StatusInternalServerError, "%v", err)
}

// prepareFailure gives an error its status, and sets the headers that go with it.
func (x *exchange) prepareFailure(err error) *failure {
	f := failureOf(err)
	x.Header().Set(wire.ErrorHeader, f.code)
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
	e := newEnvelope(x)
	e.fail(0, f)
	e.write(x, f.status)
}

// failInStream has an EventSource come back later, since any status but 200 would stop it for good.
func failInStream(x *exchange, f *failure) {
	if !isPassing(f.status) || !acceptsStream(x.r) {
		failAsProblem(x, f)
		return
	}
	cause := strings.Join(strings.Fields(f.cause), " ")
	x.send(http.StatusOK, streamType, fmt.Appendf(nil, ": %s\nretry: 1000\n\n", cause))
}

func isPassing(status int) bool { return codeOfStatus[status] == wire.CodeUnavailable }

func acceptsStream(r *http.Request) bool {
	return strings.Contains(strings.ToLower(strings.Join(r.Header["Accept"], ",")), streamType[0])
}
