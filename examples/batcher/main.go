// Batcher gathers events by key, and flushes a batch when it is full, when its first event
// has waited long enough, and at shutdown.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
)

const batchSize = 100

type batch struct{ events []string }

type batcher struct{ *cacher.Cache[string, *batch] }

func newBatcher(clk clock.Clock, wait time.Duration, flush func(key string, events []string)) (batcher, error) {
	c, err := cacher.New(cacher.Options[string, *batch]{
		Clock:          clk,
		TTL:            wait,
		Interval:       wait / 10, // the default would add up to a second to the wait
		Workers:        1,         // so that a key's batches are flushed in order
		AsyncCallbacks: true,      // so that add never waits for a flush
		OnRemove:       func(e cacher.Entry[string, *batch], _ cacher.Reason) { flush(e.Key, e.Value.events) },
	})
	return batcher{c}, err
}

// add returns nil only if the event will be flushed, given a Shutdown in the end.
func (b batcher) add(key, event string) error {
	_, err := b.Compute(key, cacher.DefaultTTL, func(open *batch, found bool) (*batch, cacher.Action) {
		if !found {
			return &batch{[]string{event}}, cacher.Store
		}
		open.events = append(open.events, event)
		if len(open.events) == batchSize {
			return nil, cacher.Delete
		}
		return open, cacher.Skip
	})
	return err
}

func main() {
	b, err := newBatcher(nil, 250*time.Millisecond, func(key string, events []string) { fmt.Println(key, events) })
	if err != nil {
		log.Fatal(err)
	}
	for i := range 8 {
		_ = b.add("clicks", fmt.Sprint(i))
		time.Sleep(100 * time.Millisecond)
	}
	if err := b.Shutdown(context.Background()); err != nil {
		log.Fatal(err)
	}
}
