// Heartbeats reports a worker that has gone silent.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
)

// monitor holds each worker's last status for as long as it may stay silent.
type monitor struct{ *cacher.Cache[string, string] }

func newMonitor(clk clock.Clock, patience time.Duration, report func(worker, status string)) (monitor, error) {
	c, err := cacher.New(cacher.Options[string, string]{
		Clock:    clk,
		TTL:      patience,
		Interval: 10 * time.Millisecond, // by default a report could be a second late
		Workers:  1,                     // reports come in order; raise it if they can block
		OnTimeout: func(t cacher.Timeout[string, string]) cacher.Verdict {
			report(t.Key, t.Value)
			return t.Expire()
		},
	})
	return monitor{c}, err
}

func (m monitor) beat(worker, status string) error { return m.Set(worker, status, cacher.DefaultTTL) }

func main() {
	m, err := newMonitor(nil, 300*time.Millisecond, func(worker, status string) {
		fmt.Printf("%s went silent after %s\n", worker, status)
	})
	if err != nil {
		log.Fatal(err)
	}
	defer m.Close()
	for job := range 8 {
		_ = m.beat("worker-1", fmt.Sprint("job ", job))
		if job < 3 {
			_ = m.beat("worker-2", fmt.Sprint("job ", job))
		}
		time.Sleep(100 * time.Millisecond)
	}
}
