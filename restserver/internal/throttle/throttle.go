// Package throttle keeps a warning that every request could cause from filling the log.
package throttle

import (
	"log/slog"
	"sync"
	"time"
)

// Warnings remembers when each topic was last warned of, so the topics must be few. The zero value is ready.
type Warnings struct {
	mu   sync.Mutex // guards last
	last map[string]time.Time
}

// Level is that of a warning once a minute for each topic, and otherwise that of debugging.
func (w *Warnings) Level(topic string, now time.Time) slog.Level {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now.Sub(w.last[topic]) < time.Minute {
		return slog.LevelDebug
	}
	if w.last == nil {
		w.last = map[string]time.Time{}
	}
	w.last[topic] = now
	return slog.LevelWarn
}
