package wire

import (
	"encoding/base64"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Event returns an event as one line of JSON.
func Event(namespace string, e *events.Event) []byte {
	return append(openEvent(namespace, e, false), '}')
}

// EventEnd returns what takes the place of an event's closing brace, to add "time".
func EventEnd(e *events.Event) []byte {
	if e.UnixMilli == 0 {
		return []byte(`,"time":null}`)
	}
	return append(AppendString([]byte(`,"time":`), time.UnixMilli(e.UnixMilli).UTC().Format(time.RFC3339Nano)), '}')
}

// openEvent leaves the object open for more fields.
func openEvent(namespace string, e *events.Event, inBase64 bool) []byte {
	out := make([]byte, 0, len(e.Data)+len(e.Key)+200)
	out = AppendString(append(out, `{"type":`...), e.Type)
	out = AppendString(append(out, `,"namespace":`...), namespace)
	out = appendKey(append(out, ','), e.Key)
	out = appendValue(out, e, inBase64)
	out = AppendString(append(out, `,"contentType":`...), e.ContentType)
	out = appendDeadline(out, e.Deadline)
	if e.Type == events.HookFailed {
		out = AppendString(append(out, `,"hook":`...), e.Hook)
		out = AppendString(append(out, `,"error":`...), e.Error)
	}
	return out
}

// Webhook returns the body of a delivery: the event, with "final".
func Webhook(namespace string, e *events.Event, final bool) []byte {
	return append(strconv.AppendBool(append(openEvent(namespace, e, false), `,"final":`...), final), '}')
}

// Delivery returns a delivery as it is listed: its body, with how it stands. inBase64 is for the value's very
// bytes, since JSON loses its line breaks when it is embedded.
func Delivery(namespace string, d store.Delivery, state string, inBase64 bool) []byte {
	out := strconv.AppendBool(append(openEvent(namespace, d.Event, inBase64), `,"final":`...), d.Final)
	out = AppendString(append(out, `,"id":`...), d.ID)
	out = AppendString(append(out, `,"hook":`...), d.Hook)
	out = AppendString(append(out, `,"state":`...), state)
	out = strconv.AppendInt(append(out, `,"attempts":`...), int64(d.Attempts), 10)
	return append(AppendString(append(out, `,"error":`...), strings.ToValidUTF8(d.Error, "\ufffd")), '}')
}

// AppendObject appends an item as it is listed.
func AppendObject(dst []byte, o store.Object, preview bool) []byte {
	dst = appendDeadline(appendKey(append(dst, '{'), o.Key), o.Deadline)
	dst = strconv.AppendInt(append(dst, `,"bytes":`...), int64(o.Size), 10)
	dst = AppendString(append(dst, `,"contentType":`...), o.ContentType)
	dst = strconv.AppendUint(append(dst, `,"version":`...), o.Version, 10)
	dst = AppendHooks(dst, o.Hooks)
	if preview {
		dst = AppendString(append(dst, `,"preview":`...), strings.ToValidUTF8(string(o.Data), "\ufffd"))
	}
	return append(dst, '}')
}

// AppendHooks appends a field for each hook that is named.
func AppendHooks(dst []byte, hooks store.Hooks) []byte {
	if hooks.OnTimeout != "" {
		dst = AppendString(append(dst, `,"onTimeout":`...), hooks.OnTimeout)
	}
	if hooks.OnKickout != "" {
		dst = AppendString(append(dst, `,"onKickout":`...), hooks.OnKickout)
	}
	return dst
}

func appendKey(dst []byte, key string) []byte {
	if utf8.ValidString(key) {
		return AppendString(append(dst, `"key":`...), key)
	}
	return appendBase64(append(dst, `"keyBase64":`...), []byte(key))
}

func appendValue(dst []byte, e *events.Event, inBase64 bool) []byte {
	if !inBase64 {
		if value, err := Embed(e.Data, e.ContentType); err == nil {
			return value.Append(append(dst, `,"value":`...))
		}
	}
	return appendBase64(append(dst, `,"valueBase64":`...), e.Data)
}

func appendDeadline(dst []byte, deadline time.Time) []byte {
	dst = append(dst, `,"deadline":`...)
	if deadline.IsZero() {
		return append(dst, "null"...)
	}
	return AppendString(dst, deadline.UTC().Format(time.RFC3339Nano))
}

func appendBase64(dst, data []byte) []byte {
	return append(base64.StdEncoding.AppendEncode(append(dst, '"'), data), '"')
}
