// Sandboxes stops a sandbox that has been idle for too long. With -redis, any number of replicas
// share the sandboxes, and one of them stops each.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/durable"
)

// sandbox is stored under an ID that is never used again, so a late stop cannot hit its successor.
type sandbox struct{ Host string }

type provider struct {
	busy func(id string) bool                                  // it runs a job, though no request comes
	stop func(ctx context.Context, id string, s sandbox) error // may take minutes, and may be called twice
}

type fleet struct{ *durable.Cache[sandbox] }

// openFleet takes the idle time as o.TTL.
func openFleet(ctx context.Context, o durable.Options[sandbox], p provider) (fleet, error) {
	o.Name = "sandboxes"
	o.OnTimeout = func(ctx context.Context, t durable.Timeout[sandbox]) (durable.Verdict, error) {
		if p.busy(t.Key) {
			return t.Renew(cacher.DefaultTTL), nil
		}
		return t.Expire(), p.stop(ctx, t.Key, t.Value)
	}
	c, err := durable.Open(ctx, o)
	return fleet{c}, err
}

// add comes before the sandbox is started, so that a crash between the two leaks none.
func (f fleet) add(ctx context.Context, id string, s sandbox) error {
	return f.Set(ctx, id, s, cacher.DefaultTTL)
}

var errIdle = errors.New("the sandbox was idle for too long")

// use is called for each request to a sandbox.
func (f fleet) use(ctx context.Context, id string) error {
	if live, err := f.Touch(ctx, id, cacher.DefaultTTL); live || err != nil {
		return err
	}
	return errIdle
}

func run(ctx context.Context, redis string) error {
	f, err := openFleet(ctx, durable.Options[sandbox]{Redis: redis, TTL: 300 * time.Millisecond}, provider{
		busy: func(string) bool { return false },
		stop: func(_ context.Context, id string, s sandbox) error {
			fmt.Println("stopped", id, "on", s.Host)
			return nil
		},
	})
	if err != nil {
		return err
	}
	err = errors.Join(f.add(ctx, "active", sandbox{"host-1"}), f.add(ctx, "forgotten", sandbox{"host-2"}))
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
