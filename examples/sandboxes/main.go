// Sandboxes stops a sandbox that has been idle for too long, or has reached its maximum age. With -redis,
// any number of replicas share the sandboxes, and one of them stops each.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/durable"
)

// sandbox is stored under an ID that is never used again, so a late stop cannot hit its successor.
type sandbox struct {
	Host   string
	EndsAt time.Time // however busy it is
}

type provider struct {
	busy func(id string) bool                                  // it runs a job, though no request comes
	stop func(ctx context.Context, id string, s sandbox) error // may take minutes, and may be called twice
}

// tooManyRequests is the provider's error for a 429, with its Retry-After.
type tooManyRequests struct{ wait time.Duration }

func (tooManyRequests) Error() string { return "429 Too Many Requests" }

type fleet struct {
	*durable.Cache[sandbox]
	provider
	clock        clock.Clock
	idle, maxAge time.Duration
}

// start takes the Dir or the Redis from o.
func (f *fleet) start(ctx context.Context, o durable.Options[sandbox]) (err error) {
	o.Name = "sandboxes"
	if f.Cache, err = durable.Open(ctx, o); err != nil {
		return err
	}
	return f.Start(f.onTimeout)
}

// deadline is for a sandbox that is in use now.
func (f *fleet) deadline(s sandbox) time.Time {
	if idleAt := f.clock.Now().Add(f.idle); idleAt.Before(s.EndsAt) {
		return idleAt
	}
	return s.EndsAt
}

func (f *fleet) onTimeout(ctx context.Context, t durable.Timeout[sandbox]) (durable.Verdict, error) {
	if t.Attempt == 1 && f.clock.Now().Before(t.Value.EndsAt) && f.busy(t.Key) { // after an attempt it may be half stopped
		return t.RefreshUntil(t.Value, f.deadline(t.Value)), nil
	}
	err := f.stop(ctx, t.Key, t.Value)
	if limited := (tooManyRequests{}); errors.As(err, &limited) {
		err = durable.RetryAfter(err, limited.wait)
	}
	return t.Expire(), err
}

// add comes before the sandbox is started, so that a crash between the two leaks none.
func (f *fleet) add(ctx context.Context, id, host string) error {
	s := sandbox{host, f.clock.Now().Add(f.maxAge)}
	return f.SetUntil(ctx, id, s, f.deadline(s))
}

var errEnded = errors.New("the sandbox was idle for too long, or is too old")

// use is called for each request to a sandbox.
func (f *fleet) use(ctx context.Context, id string) error {
	var ended bool
	_, err := f.Edit(ctx, id, func(e *durable.Entry[sandbox], found bool) cacher.Action {
		if ended = !found || e.Overdue; ended {
			return cacher.Skip
		}
		e.Deadline = f.deadline(e.Value)
		return cacher.Store
	})
	if err == nil && ended {
		return errEnded
	}
	return err
}

func run(ctx context.Context, redis string) error {
	f := &fleet{clock: clock.New(), idle: 300 * time.Millisecond, maxAge: time.Hour, provider: provider{
		busy: func(string) bool { return false },
		stop: func(_ context.Context, id string, s sandbox) error {
			fmt.Println("stopped", id, "on", s.Host)
			return nil
		},
	}}
	if err := f.start(ctx, durable.Options[sandbox]{Redis: redis}); err != nil {
		return err
	}
	err := errors.Join(f.add(ctx, "active", "host-1"), f.add(ctx, "forgotten", "host-2"))
	for i := 0; i < 8 && err == nil; i++ {
		time.Sleep(100 * time.Millisecond)
		err = f.use(ctx, "active")
	}
	return errors.Join(err, f.Close(ctx))
}

func main() {
	redis := flag.String("redis", "", "URL of a Redis; without one, the sandboxes are kept in memory")
	flag.Parse()
	if err := run(context.Background(), *redis); err != nil {
		log.Fatal(err)
	}
}
