package handlers

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"
)

// streamWriter writes a response that has no end. In place of the server's
// write timeout, which would cut it short, each write has a deadline of its own.
type streamWriter struct {
	*exchange
	control *http.ResponseController
	err     error // the first that a write met
	stop    func() bool

	mu    sync.Mutex // guards ended, and orders the changes of deadline
	ended bool
}

// lastWords is how long a write may take once the streams have ended.
const lastWords = 200 * time.Millisecond

// newStreamWriter returns a writer whose blocked write fails when streams ends.
// Its end must be called before the handler returns.
func newStreamWriter(streams context.Context, x *exchange) *streamWriter {
	w := &streamWriter{exchange: x, control: http.NewResponseController(x.ResponseWriter)}
	w.stop = context.AfterFunc(streams, w.finish)
	return w
}

func (w *streamWriter) finish() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.ended {
		w.ended = true
		_ = w.control.SetWriteDeadline(time.Now().Add(lastWords))
	}
}

func (w *streamWriter) end() {
	w.stop()
	w.finish()
}

func (w *streamWriter) setDeadline(deadline time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.ended {
		_ = w.control.SetWriteDeadline(deadline) // not every ResponseWriter has one
	}
}

func (w *streamWriter) Write(p []byte) (n int, _ error) {
	for part := range slices.Chunk(p, 64<<10) { // so that a slow reader is no stuck one
		if w.err != nil {
			break
		}
		w.setDeadline(time.Now().Add(w.limits.KeepAlive))
		var written int
		written, w.err = w.exchange.Write(part)
		n += written
	}
	return n, w.err
}

// Flush leaves no deadline behind, as HTTP/2 would enforce it on an idle stream.
func (w *streamWriter) Flush() {
	if w.err == nil {
		w.err = w.control.Flush()
		w.setDeadline(time.Time{})
	}
}
