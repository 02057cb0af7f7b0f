// Package events buffers a namespace's events for any number of readers, each
// at its own position, so that a slow one costs the others nothing.
package events

import (
	"sync"
	"time"
	"weak"
)

// The types of event.
const (
	Timeout    = "timeout"
	Kickout    = "kickout"
	HookFailed = "hook_failed"
)

// Event is something that happened to an item. It is not modified once published.
type Event struct {
	Type        string
	Key         string
	Data        []byte
	ContentType string
	Deadline    time.Time
	Hook, Error string // for HookFailed
	// UnixMilli is when it was published. It is 0 for one that was read from a journal, which does not keep that.
	UnixMilli int64

	mu       sync.Mutex // guards rendered
	rendered weak.Pointer[Text]
}

// Text is an event as its readers send it.
type Text struct{ Bytes []byte }

// Overhead is roughly what an event takes besides its bytes.
const Overhead = 200

// Size is what the event counts against a byte limit.
func (e *Event) Size() int64 {
	return int64(len(e.Key) + len(e.Data) + len(e.ContentType) + len(e.Error) + Overhead)
}

// Rendered returns render(e), which readers that come at about the same time share. The
// event does not keep it alive, since no limit counts it.
func (e *Event) Rendered(render func(*Event) []byte) *Text {
	e.mu.Lock()
	defer e.mu.Unlock()
	text := e.rendered.Value()
	if text == nil {
		text = &Text{render(e)}
		e.rendered = weak.Make(text)
	}
	return text
}

// Failed returns the HookFailed event for a delivery of e.
func (e *Event) Failed(hook, cause string) *Event {
	return &Event{Type: HookFailed, Key: e.Key, Data: e.Data, ContentType: e.ContentType, Deadline: e.Deadline, Hook: hook, Error: cause}
}
