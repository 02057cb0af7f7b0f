package handlers

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

const streamRoute = "events"

var eventTypes = []string{events.Timeout, events.Kickout, events.HookFailed}

// subscription is one client's event stream.
type subscription struct {
	ns       *namespace
	reader   *events.Reader
	types    []string
	prefixes []string
	timed    bool // each event says when it happened
	// replayedUntil keeps timeouts from before the subscription, which it has asked for, from counting as late.
	replayedUntil time.Time
	out           *streamWriter
	line          []byte
}

func (s *Server) serveStream(x *exchange) error {
	query, err := x.query()
	if err != nil {
		return err
	}
	sub := &subscription{ns: x.ns, prefixes: query["prefix"]}
	if sub.timed, err = boolParam(query, "with_time"); err != nil {
		return err
	}
	recent, err := strconv.Atoi(cmp.Or(query.Get("recent"), "0"))
	if err != nil || recent < 0 || recent > largestPage {
		return failf(http.StatusBadRequest, "recent must be a whole number from 0 to %d", largestPage)
	}
	for name := range strings.SplitSeq(strings.Join(query["type"], ","), ",") {
		if slices.Contains(eventTypes, name) {
			sub.types = append(sub.types, name)
		} else if name != "" {
			return failf(http.StatusBadRequest, "type %.40q is unknown: want %s", name, strings.Join(eventTypes, ", "))
		}
	}
	ctx, leave, err := s.admitSubscriber(x)
	if err != nil {
		return err
	}
	defer leave()
	// An EventSource that reconnects keeps its URL, and sends a later position in the header.
	lastID := cmp.Or(x.r.Header.Get("Last-Event-ID"), query.Get("last_event_id"))
	if sub.reader, err = x.ns.Store.Subscribe(ctx, lastID); err != nil {
		return err
	}
	if lastID == "" && recent > 0 {
		sub.reader.Rewind(recent)
		sub.replayedUntil = s.Clock.Now()
	}
	x.ns.Metrics.Subscribers.Inc()
	defer x.ns.Metrics.Subscribers.Dec()

	x.Header().Set("X-Accel-Buffering", "no") // for nginx
	x.begin(http.StatusOK, streamType)
	sub.out = newStreamWriter(s.streams, x)
	defer sub.out.end()
	s.follow(ctx, sub)
	if errors.Is(sub.out.err, os.ErrDeadlineExceeded) && s.streams.Err() == nil {
		x.ns.Log.Warn("cut off a subscriber that does not read; it can resume")
		x.ns.Metrics.Dropped.Inc()
	}
	return nil
}

// admitSubscriber returns a context that ends with the request or the streams.
func (s *Server) admitSubscriber(x *exchange) (context.Context, func(), error) {
	if s.streams.Err() != nil {
		return nil, nil, failf(http.StatusServiceUnavailable, "the server is shutting down")
	}
	if s.subscribers.Add(1) > int64(x.limits.Subscribers) {
		s.subscribers.Add(-1)
		return nil, nil, failf(http.StatusServiceUnavailable, "the limit of %d subscribers is reached", x.limits.Subscribers)
	}
	ctx, cancel := context.WithCancel(x.r.Context())
	stop := context.AfterFunc(s.streams, cancel)
	return ctx, func() { stop(); cancel(); s.subscribers.Add(-1) }, nil
}

// follow sends what is left when ctx ends, for as long as the writer lets it.
func (s *Server) follow(ctx context.Context, sub *subscription) {
	keepAlive := s.Clock.Ticker(s.Limits.KeepAlive)
	defer keepAlive.Stop()
	sub.position()
	for sub.out.err == nil {
		ended := ctx.Err() != nil
		switch e, gap, more := sub.reader.Next(); {
		case gap:
			sub.ns.Log.Warn("a subscriber missed events, and is told so")
			sub.ns.Metrics.Gaps.Inc()
			sub.send("gap", append(wire.AppendString([]byte(`{"type":"gap","namespace":`), sub.ns.Name), '}'), nil)
		case e == nil && ended:
			return
		case e == nil:
			sub.out.Flush()
			select {
			case <-more:
			case <-ctx.Done():
			case <-keepAlive.C:
				sub.position()
			}
		case sub.wants(e):
			if e.Type == events.Timeout && e.Deadline.After(sub.replayedUntil) {
				sub.ns.Metrics.Late("stream", s.Clock.Since(e.Deadline))
			}
			text := e.Rendered(func(e *events.Event) []byte { return wire.Event(sub.ns.Name, e) })
			if sub.timed {
				sub.send(e.Type, text.Bytes[:len(text.Bytes)-1], wire.EventEnd(e))
			} else {
				sub.send(e.Type, text.Bytes, nil)
			}
			runtime.KeepAlive(text) // for the other subscribers
		}
	}
}

func (sub *subscription) wants(e *events.Event) bool {
	return (sub.types == nil || slices.Contains(sub.types, e.Type)) &&
		(sub.prefixes == nil || slices.ContainsFunc(sub.prefixes, func(p string) bool { return strings.HasPrefix(e.Key, p) }))
}

// position is the keep-alive. An id without data moves a client's Last-Event-ID
// and dispatches nothing, so even a client that has had no event can resume.
func (sub *subscription) position() {
	sub.line = append(sub.reader.AppendID(append(sub.line[:0], ": keep-alive\nid: "...)), "\n\n"...)
	_, _ = sub.out.Write(sub.line)
}

// send takes data and its end on one line, which is what keeps the framing safe.
func (sub *subscription) send(eventType string, data, end []byte) {
	sub.line = append(sub.reader.AppendID(append(sub.line[:0], "id: "...)), "\nevent: "...)
	sub.line = append(append(sub.line, eventType...), "\ndata: "...)
	for _, part := range [...][]byte{sub.line, data, end, []byte("\n\n")} {
		_, _ = sub.out.Write(part)
	}
}
