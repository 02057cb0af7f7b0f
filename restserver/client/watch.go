package client

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// The types of [Event].
const (
	Timeout    = "timeout"
	Kickout    = "kickout"
	HookFailed = "hook_failed"
	// Gap says that events were missed. It has no key, and passes every filter.
	Gap = "gap"
)

// Event is something that happened to an item.
type Event struct {
	ID        string // for WatchOptions.After
	Type      string
	Namespace string
	Key       string
	// Data is the value. JSON may have lost its line breaks and indentation.
	Data        []byte
	ContentType string
	Deadline    time.Time // zero if there was none
	// Hook and Error say which webhook failed, and why.
	Hook, Error string
}

// WatchOptions says which events to watch.
type WatchOptions struct {
	Types  []string // default: all
	Prefix string   // of the keys
	After  string   // an event's ID; default: from now on

	// Silence is how long a stream may carry nothing before it counts as broken.
	// It must exceed the server's keep-alive period. Default: one minute.
	Silence time.Duration
	// OnConnect, if set, is called each time that the stream opens.
	OnConnect func()
	// OnRetry, if set, is told why the stream is about to be opened again.
	OnRetry func(error)
}

// Watch yields the namespace's events until ctx ends. When the stream breaks, it
// reconnects and resumes; if events were missed meanwhile, it yields a [Gap].
// It yields an error, and ends, only if trying again could not help.
func (c *Client) Watch(ctx context.Context, opts WatchOptions) iter.Seq2[Event, error] {
	const firstWait, longestWait = 50 * time.Millisecond, 3 * time.Second
	return func(yield func(Event, error) bool) {
		w := watch{client: c, WatchOptions: opts, yield: yield}
		for wait := firstWait; ; wait = min(2*wait, longestWait) {
			connected, err := w.follow(ctx)
			if err == nil || ctx.Err() != nil {
				return
			}
			var refused *Error
			if errors.As(err, &refused) && refused.Status < 500 {
				yield(Event{}, err)
				return
			}
			if opts.OnRetry != nil {
				opts.OnRetry(err)
			}
			if connected {
				wait = firstWait
			}
			select {
			case <-time.After(wait):
			case <-ctx.Done():
				return
			}
		}
	}
}

type watch struct {
	client *Client
	WatchOptions
	yield func(Event, error) bool
}

// follow reads one connection. It returns no error if the loop body stopped it.
func (w *watch) follow(ctx context.Context) (connected bool, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := cmp.Or(w.Silence, time.Minute)
	watchdog := time.AfterFunc(silence, func() { cancel(fmt.Errorf("client: the event stream was silent for %v", silence)) })
	defer watchdog.Stop()

	r := request{method: http.MethodGet, path: w.client.in("/events"), query: url.Values{"type": w.Types, "prefix": {w.Prefix}}}
	if w.After != "" {
		r.header = http.Header{"Last-Event-Id": {w.After}}
	}
	resp, err := w.client.open(ctx, r)
	if err != nil {
		return false, err
	}
	defer resp.Body.Close()
	if !strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		return false, &Error{Status: resp.StatusCode, Message: "the answer is not an event stream"}
	}

	lines := bufio.NewReader(resp.Body)
	for {
		watchdog.Reset(silence)
		id, data, err := readBlock(lines)
		if watchdog.Stop(); err != nil {
			return connected, cmp.Or(context.Cause(ctx), err)
		}
		// The first block has our position, so from here on nothing can be missed.
		if w.After = cmp.Or(id, w.After); !connected && w.OnConnect != nil {
			w.OnConnect()
		}
		if connected = true; data == "" {
			continue
		}
		if e, err := parseEvent(w.After, data); !w.yield(e, err) || err != nil {
			return true, nil
		}
	}
}

// readBlock reads up to an empty line. A block that is cut short counts for nothing.
func readBlock(lines *bufio.Reader) (id, data string, err error) {
	for {
		line, err := lines.ReadString('\n')
		if errors.Is(err, io.EOF) {
			return "", "", errors.New("client: the server ended the event stream")
		} else if err != nil {
			return "", "", err
		}
		if line = strings.TrimRight(line, "\r\n"); line == "" {
			return id, data, nil
		}
		switch field, value, _ := strings.Cut(line, ":"); field {
		case "id":
			id = strings.TrimPrefix(value, " ")
		case "data":
			data += value
		}
	}
}

func parseEvent(id, data string) (Event, error) {
	e, err := decode[struct {
		Event
		Value                  json.RawMessage
		KeyBase64, ValueBase64 []byte
	}]([]byte(data))
	e.ID, e.Key, e.Data = id, e.Key+string(e.KeyBase64), e.ValueBase64
	if e.Value != nil {
		e.Data = e.Value
		if !wire.IsJSONType(e.ContentType) {
			text, _ := decode[string](e.Value)
			e.Data = []byte(text)
		}
	}
	return e.Event, err
}
