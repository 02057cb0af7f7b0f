package durable

import (
	"context"
	"sync"
	"time"
)

// turns lets the goroutines of one process change a key one after the other, so that quick ones cannot starve a slow one.
// It is no lock: a turn ends after a while even if its function has not. So a function that changes another key, or
// waits for a callback that changes its own, cannot deadlock.
type turns struct {
	mu   sync.Mutex               // guards last
	last map[string]chan struct{} // by key: closed when the last turn that was asked for is over
}

// take runs fn in its turn, which lasts for a second more than twice what fn is expected to take.
func (t *turns) take(ctx context.Context, key string, expected time.Duration, fn func() error) error {
	before, end := t.ask(key)
	if before != nil {
		select {
		case <-before:
		case <-ctx.Done():
			go func() { <-before; end() }()
			return ctx.Err()
		}
	}
	timer := time.AfterFunc(time.Second+2*expected, end)
	defer func() {
		if timer.Stop() {
			end()
		}
	}()
	return fn()
}

// ask returns the turn to wait for, if there is one, and the function that ends the caller's own.
func (t *turns) ask(key string) (before <-chan struct{}, end func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.last == nil {
		t.last = map[string]chan struct{}{}
	}
	own := make(chan struct{})
	before, t.last[key] = t.last[key], own
	return before, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if close(own); t.last[key] == own {
			delete(t.last, key)
		}
	}
}
