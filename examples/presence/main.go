// Presence tells when a device is late, is down, and is back up, with one item for each device. With -redis, any
// number of replicas share the devices.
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

type status string

const up, late, down, paused status = "up", "late", "down", "paused"

// device is stored under "TENANT/NAME".
type device struct {
	Status   status        // the last notice that is known to have gone out
	Next     status        // the notice to send at the deadline, if there is one
	Patience time.Duration // from a heartbeat until it is late, and again until it is down
}

type monitor struct {
	*durable.Cache[device]
	clock  clock.Clock
	notify func(ctx context.Context, key string, s status) error // may be called twice for a notice
}

// start takes the Dir or the Redis from o.
func (m *monitor) start(ctx context.Context, o durable.Options[device]) (err error) {
	o.Name = "presence"
	if m.Cache, err = durable.Open(ctx, o); err != nil {
		return err
	}
	return m.Start(m.onTimeout)
}

// onTimeout sends every notice. A key's callbacks run in turn, so its notices cannot overtake each other.
func (m *monitor) onTimeout(ctx context.Context, t durable.Timeout[device]) (durable.Verdict, error) {
	if t.Final { // a heartbeat or a pause has come since, and its own notice follows
		return t.Expire(), nil
	}
	d := t.Value
	if err := m.notify(ctx, t.Key, d.Next); err != nil {
		return t.Expire(), err
	}
	d.Status, d.Next = d.Next, map[status]status{up: late, late: down}[d.Next]
	if d.Next == "" {
		return t.Refresh(d, cacher.Forever), nil
	}
	return t.RefreshUntil(d, m.clock.Now().Add(d.Patience)), nil
}

func (m *monitor) heartbeat(ctx context.Context, key string, patience time.Duration) error {
	_, err := m.Edit(ctx, key, func(e *durable.Entry[device], _ bool) cacher.Action {
		switch e.Value.Patience = patience; {
		case e.Value.Next == up: // its notice is on the way
			return cacher.Skip
		case e.Value.Next == late && !e.Overdue:
			e.Deadline = m.clock.Now().Add(patience)
		default: // it is new, or another notice may have gone out
			e.Value.Next, e.Deadline = up, m.clock.Now()
		}
		return cacher.Store
	})
	return err
}

// pause stops watching a device until its next heartbeat.
func (m *monitor) pause(ctx context.Context, key string) error {
	_, err := m.Edit(ctx, key, func(e *durable.Entry[device], found bool) cacher.Action {
		if !found {
			return cacher.Skip
		}
		e.Value.Next, e.Deadline = paused, m.clock.Now()
		return cacher.Store
	})
	return err
}

// statuses returns those of a tenant's devices, by key.
func (m *monitor) statuses(ctx context.Context, tenant string) (map[string]status, error) {
	all := map[string]status{}
	for e, err := range m.List(ctx, tenant+"/") {
		if err != nil {
			return nil, err
		}
		all[e.Key] = e.Value.Status
	}
	return all, nil
}

func run(ctx context.Context, redis string) error {
	m := &monitor{clock: clock.New(), notify: func(_ context.Context, key string, s status) error {
		_, err := fmt.Println(key, "is", s)
		return err
	}}
	if err := m.start(ctx, durable.Options[device]{Redis: redis}); err != nil {
		return err
	}
	const patience = 200 * time.Millisecond
	err := errors.Join(m.heartbeat(ctx, "acme/pump", patience), m.heartbeat(ctx, "acme/fan", patience))
	time.Sleep(patience / 2)
	err = errors.Join(err, m.pause(ctx, "acme/fan"))
	time.Sleep(2 * patience)
	err = errors.Join(err, m.heartbeat(ctx, "acme/pump", patience))
	time.Sleep(patience / 2)
	all, listErr := m.statuses(ctx, "acme")
	fmt.Println(all)
	return errors.Join(err, listErr, m.Close(ctx))
}

func main() {
	redis := flag.String("redis", "", "URL of a Redis; without one, the devices are kept in memory")
	flag.Parse()
	if err := run(context.Background(), *redis); err != nil {
		log.Fatal(err)
	}
}
