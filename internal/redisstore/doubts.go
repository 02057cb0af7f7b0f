package redisstore

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// This file keeps a process's calls in order. A write is in doubt if its call has returned without Redis's answer, because its
// context ended or its connection failed. It could still land. So each write has a last moment, after which Redis
// refuses it, and a later call for one of its keys waits for the answer or for that moment.

// inDoubt is the error of a script that has had no answer, and may run until then.
type inDoubt struct {
	error
	until time.Time
}

func (e inDoubt) Unwrap() error { return e.error }

// scope is what a call is about. The zero scope waits for nothing, and holds nothing up.
type scope struct {
	keys []string
	all  bool
}

// doubts has the scopes of one shard's writes that are in doubt.
type doubts struct {
	count atomic.Int64 // changed under mu

	mu      sync.Mutex // guards the fields below
	ofKey   map[string]int
	ofAll   int
	changed chan struct{} // closed and replaced at each change
}

// follow waits for a call's error, or for ctx to end. If that leaves the call in doubt, it holds up its scope.
func (d *doubts) follow(ctx context.Context, of scope, done <-chan error) error {
	select {
	case err := <-done:
		if left := doubtLeft(err); left > 0 {
			d.add(of, 1)
			time.AfterFunc(left, func() { d.add(of, -1) })
		}
		return err
	case <-ctx.Done():
		d.add(of, 1)
		go func() { time.AfterFunc(doubtLeft(<-done), func() { d.add(of, -1) }) }()
		return ctx.Err()
	}
}

func doubtLeft(err error) time.Duration {
	if err == nil {
		return 0
	}
	var doubt inDoubt
	errors.As(err, &doubt)
	return time.Until(doubt.until)
}

func (d *doubts) add(of scope, n int) {
	if !of.all && len(of.keys) == 0 {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ofKey == nil {
		d.ofKey = map[string]int{}
	} else {
		close(d.changed)
	}
	d.changed = make(chan struct{})
	for _, key := range of.keys {
		if d.ofKey[key] += n; d.ofKey[key] == 0 {
			delete(d.ofKey, key)
		}
	}
	if of.all {
		d.ofAll += n
	}
	d.count.Add(int64(n))
}

// await returns once no write in the scope is in doubt.
func (d *doubts) await(ctx context.Context, of scope) error {
	for d.count.Load() > 0 {
		d.mu.Lock()
		held := of.all && d.count.Load() > 0 || slices.ContainsFunc(of.keys, func(key string) bool { return d.ofAll+d.ofKey[key] > 0 })
		changed := d.changed
		d.mu.Unlock()
		if !held {
			break
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
