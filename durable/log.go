package durable

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/internal/snapshot"
	"github.com/cacherkit/cacherkit/internal/store"
)

// limitedLog is for a message that every timeout could cause. It writes ten lines a minute at most, and says how many it has left out.
type limitedLog struct {
	mu               sync.Mutex // guards the fields below
	minute           time.Time  // when the current one began
	written, leftOut int
}

func (c *Cache[V]) logLimited(l *limitedLog, level slog.Level, message string, attrs ...slog.Attr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := c.clock.Now(); now.Sub(l.minute).Abs() >= time.Minute {
		l.minute, l.written = now, 0
	}
	if l.written == 10 {
		l.leftOut++
		return
	} else if l.leftOut > 0 {
		attrs = append(attrs, slog.Int("linesLeftOut", l.leftOut))
	}
	l.written, l.leftOut = l.written+1, 0
	c.options.Logger.LogAttrs(context.Background(), level, message, attrs...)
}

// lackedFields warns of each field once a minute, and of ten at most.
type lackedFields struct {
	mu     sync.Mutex // guards the fields below
	minute time.Time  // when the current one began
	fields []string
}

func (c *Cache[V]) lacks(field string) {
	l := &c.lacked
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := c.clock.Now(); now.Sub(l.minute).Abs() >= time.Minute {
		l.minute, l.fields = now, nil
	}
	if len(l.fields) < 10 && !slices.Contains(l.fields, field) {
		l.fields = append(l.fields, field)
		c.options.Logger.Warn(snapshot.LackingAdvice+" Programs that share a Redis need a Name each", "field", field)
	}
}

func (c *Cache[V]) settled(a *store.Answer) {
	if a.Err != nil && !c.closed.Load() {
		c.logLimited(&c.unrecorded, slog.LevelWarn, "a callback's answer was not recorded, so the timeout may run again",
			slog.String("key", a.Event.Key), slog.String("id", a.ID), slog.String("error", a.Err.Error()))
	}
}

// stuck hears that no worker has come free for a minute.
func (c *Cache[V]) stuck(running store.Delivery) {
	if stats, err := c.Stats(context.Background()); err == nil && stats.Lag > 0 {
		c.options.Logger.Warn("every worker has been in its callback for a minute or more, and timeouts wait; give the callback's calls a time limit",
			"key", running.Event.Key, "id", running.ID, "workers", stats.Running, "lag", stats.Lag.Round(time.Second))
	}
}

// ttlOf returns the TTL that a write's stands for. A computed one that comes out as 0 would never fire, and nobody would know.
func (c *Cache[V]) ttlOf(key string, ttl time.Duration) time.Duration {
	if ttl != 0 {
		return ttl
	} else if c.warnOfZeroTTL.Load() && c.warnOfZeroTTL.Swap(false) {
		c.options.Logger.Warn("a write has a TTL of 0 and Options.TTL is not set, so its item never times out; if that is meant, pass cacher.Forever", "key", key)
	}
	return c.options.TTL
}
