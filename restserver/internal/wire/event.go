package wire

import (
	"encoding/base64"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/restserver/internal/events"
)

// Event returns an event as one line of JSON.
func Event(namespace string, e *events.Event) []byte {
	out := make([]byte, 0, len(e.Data)+len(e.Key)+200)
	out = AppendString(append(out, `{"type":`...), e.Type)
	out = AppendString(append(out, `,"namespace":`...), namespace)
	if utf8.ValidString(e.Key) {
		out = AppendString(append(out, `,"key":`...), e.Key)
	} else {
		out = appendBase64(append(out, `,"keyBase64":`...), []byte(e.Key))
	}
	if value, err := Embed(e.Data, e.ContentType); err == nil {
		out = value.Append(append(out, `,"value":`...))
	} else {
		out = appendBase64(append(out, `,"valueBase64":`...), e.Data)
	}
	out = AppendString(append(out, `,"contentType":`...), e.ContentType)
	if out = append(out, `,"deadline":`...); e.Deadline.IsZero() {
		out = append(out, "null"...)
	} else {
		out = AppendString(out, e.Deadline.UTC().Format(time.RFC3339Nano))
	}
	if e.Type == events.HookFailed {
		out = AppendString(append(out, `,"hook":`...), e.Hook)
		out = AppendString(append(out, `,"error":`...), e.Error)
	}
	return append(out, '}')
}

// Webhook returns the body of a delivery: the event, with "final".
func Webhook(namespace string, e *events.Event, final bool) []byte {
	out := Event(namespace, e)
	return append(strconv.AppendBool(append(out[:len(out)-1], `,"final":`...), final), '}')
}

func appendBase64(dst, data []byte) []byte {
	return append(base64.StdEncoding.AppendEncode(append(dst, '"'), data), '"')
}
