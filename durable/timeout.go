package durable

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/bits"
	"reflect"
	"runtime/debug"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/dispatcher"
	"github.com/cacherkit/cacherkit/internal/store"
)

// Timeout is what the callback is told. Its methods make the verdict.
type Timeout[V any] struct {
	Key      string
	Value    V
	Deadline time.Time
	// Final means that the verdict will be ignored, as a write or a Cancel has come since the deadline.
	Final bool
	// ID is the same each time that this timeout is repeated, and no other timeout has it.
	ID string
	// Attempt counts from 1. An attempt that was cut off, as by a crash, is not counted, so
	// it takes the ID to tell a repeat.
	Attempt int
}

// Verdict is the callback's answer. The zero Verdict lets the item expire. A verdict is dropped if
// it comes with an error, or if the key has been written or cancelled since the deadline.
type Verdict struct {
	kind  verdictKind
	ttl   time.Duration
	until time.Time // in place of ttl
	value any       // of a Refresh: a *V, which Verdict has no type parameter for
}

type verdictKind uint8

const (
	expire verdictKind = iota
	keep
	renew
)

// keepFor is the default Interval of the package cacher, whose Keep asks again on every tick.
const keepFor = time.Second

// Expire lets the item go.
func (Timeout[V]) Expire() Verdict { return Verdict{} }

// Keep makes the item live for another second, and leaves its own TTL as it is.
func (Timeout[V]) Keep() Verdict { return Verdict{kind: keep, ttl: keepFor} }

// Renew gives the item a new TTL, counted from the verdict. [cacher.DefaultTTL] is the item's own.
// Reads miss the item between its deadline and its renewal.
func (Timeout[V]) Renew(ttl time.Duration) Verdict { return Verdict{kind: renew, ttl: ttl} }

// Refresh is Renew with a new value. If that cannot be stored, the attempt has failed.
func (Timeout[V]) Refresh(value V, ttl time.Duration) Verdict {
	return Verdict{kind: renew, ttl: ttl, value: &value}
}

// RefreshUntil gives the item a new value and a deadline, as [Cache.SetUntil] takes one. It leaves the item's own TTL
// as it is, so a grace does not change what later heartbeats are worth.
func (Timeout[V]) RefreshUntil(value V, deadline time.Time) Verdict {
	return Verdict{kind: keep, ttl: cacher.Forever, until: storable(deadline), value: &value}
}

// RetryAfter returns an error for the callback to return, also wrapped, that sets the pause before the next attempt. With
// [cacher.Forever] the timeout waits for [Cache.Retry]. If err is nil, so is the result.
func RetryAfter(err error, d time.Duration) error {
	if err == nil {
		return nil
	}
	return &pause{err, min(max(d, time.Millisecond), forGood+forGood/4)}
}

// forGood is the length from which a pause counts as one without end.
const forGood = 100 * 365 * 24 * time.Hour

type pause struct {
	error
	length time.Duration
}

func (p *pause) Unwrap() error { return p.error }

var errExited = errors.New("the callback ended its goroutine")

// call makes one attempt for the dispatcher, and logs its failure.
func (c *Cache[V]) call(ctx context.Context, d store.Delivery) (_ store.Verdict, err error) {
	err = errExited
	var wait time.Duration
	defer func() {
		var stack []slog.Attr
		if cause := recover(); cause != nil {
			err, stack = fmt.Errorf("panic: %v", cause), []slog.Attr{slog.String("stack", string(debug.Stack()))}
		}
		if err == nil {
			return
		}
		// The text is stored with the timeout. Sprintf survives an Error method that panics, as that of a nil pointer may.
		text := fmt.Sprintf("%.1000v", err)
		err = dispatcher.Refusal{Reason: text, Wait: wait, Exact: wait > 0}
		cutOff := stack == nil && errors.Is(context.Cause(ctx), context.Canceled)
		if nth := d.Failures + 1; !cutOff && (bits.OnesCount(uint(nth)) == 1 || nth < 8 && text != d.Error) { // ever more rarely
			attrs := []slog.Attr{slog.String("key", d.Event.Key), slog.String("id", d.ID), slog.Int("attempt", d.Attempts+1), slog.String("error", text)}
			c.logLimited(&c.failures, slog.LevelError, "a timeout has failed, and will be tried again", append(attrs, stack...)...)
		}
	}()
	verdict, failure := c.ask(ctx, d)
	if asked := new(pause); failure != nil && errors.As(failure, &asked) {
		wait = asked.length
	}
	return verdict, failure
}

func (c *Cache[V]) ask(ctx context.Context, d store.Delivery) (store.Verdict, error) {
	e := d.Event
	value, err := c.decode(e.Data, e.ContentType)
	if err != nil {
		return store.Verdict{}, unreadable[V](err)
	}
	v, err := (*c.onTimeout.Load())(ctx, Timeout[V]{Key: e.Key, Value: value, Deadline: e.Deadline, Final: d.Final, ID: d.ID, Attempt: d.Attempts + 1})
	if err != nil || v.kind == expire || d.Final {
		return store.Verdict{}, err
	}
	verdict := store.Verdict{TTL: max(cmp.Or(v.ttl, d.TTL), 1), Until: v.until, Keep: v.kind == keep}
	if v.ttl == 0 && d.TTL <= 1 { // it was overdue when it was written, and would be called back without a pause
		verdict.TTL, verdict.Keep = keepFor, true
	}
	if v.value == nil {
		return verdict, nil
	}
	fresh, ok := v.value.(*V)
	if !ok {
		return store.Verdict{}, fmt.Errorf("the verdict has a %T, and is from the Timeout of another cache", v.value)
	}
	stored, err := c.encode(*fresh)
	verdict.Value = &stored
	return verdict, err
}

// unreadable leaves out the decoder's own words, which may quote the value.
func unreadable[V any](err error) error {
	if mismatch := new(json.UnmarshalTypeError); errors.As(err, &mismatch) && mismatch.Field != "" {
		return fmt.Errorf("%sits field %s does not fit %s", store.Unreadable, mismatch.Field, mismatch.Type)
	}
	return fmt.Errorf("%sit does not fit %s", store.Unreadable, reflect.TypeFor[V]())
}
