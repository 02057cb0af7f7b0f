// Package dispatcher takes a store's deliveries to a function: it claims those that are due, calls
// the function, and settles each with its verdict or a time for the next attempt.
package dispatcher

import (
	"context"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Config is what a Dispatcher needs.
type Config struct {
	// Call makes one attempt. Its error may be a Refusal.
	Call func(context.Context, store.Delivery) (store.Verdict, error)
	// Settled is told how an attempt ended, and of any error in recording that.
	Settled func(store.Delivery, store.Outcome, error)

	Concurrency int           // calls at once for each hook, so that one which hangs delays no other
	RetryFor    time.Duration // from a delivery's first failure; 0 is without end

	// Clock, if set, starts the calls from a timer. A fake clock's Advance then waits for them.
	Clock clock.Clock
}

// Dispatcher delivers for one store. It has no goroutine while nothing is due.
type Dispatcher struct {
	config        Config
	claims, calls context.Context // the first ends at Close, and the second when that runs out of time
	stop, abort   context.CancelFunc
	woken         chan struct{}
	running       sync.WaitGroup

	mu      sync.Mutex   // guards the fields below, and is held to add a pass to running
	outbox  store.Outbox // nil until Start
	passing bool
}

// New returns a dispatcher whose Wake a store can be given before Start.
func New(c Config) *Dispatcher {
	d := &Dispatcher{config: c, woken: make(chan struct{}, 1)}
	d.calls, d.abort = context.WithCancel(context.Background())
	d.claims, d.stop = context.WithCancel(d.calls)
	return d
}

// Start starts delivering.
func (d *Dispatcher) Start(outbox store.Outbox) {
	d.mu.Lock()
	d.outbox = outbox
	d.mu.Unlock()
	d.Wake()
}

// Wake is the store's Config.Due.
func (d *Dispatcher) Wake() {
	d.mu.Lock()
	defer d.mu.Unlock()
	select {
	case d.woken <- struct{}{}:
	default:
	}
	if d.outbox == nil || d.passing {
		return
	}
	if d.passing = true; d.config.Clock != nil {
		d.config.Clock.AfterFunc(0, d.pass)
	} else {
		go d.pass()
	}
}

// Close claims nothing more, and waits for the calls that are running. If ctx ends first, it ends
// their contexts and returns its error; what they leave unfinished stays pending. It may be called
// again, to wait for them after all.
func (d *Dispatcher) Close(ctx context.Context) error {
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	defer d.abort()
	idle := make(chan struct{})
	go func() { d.running.Wait(); close(idle) }()
	select {
	case <-idle:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// pass delivers until nothing is due and no call is running.
func (d *Dispatcher) pass() {
	if !d.beginPass() {
		return
	}
	defer d.running.Done()
	busy, calls, done := map[string]int{}, 0, make(chan string, d.config.Concurrency)
	for d.claims.Err() == nil && (calls > 0 || !d.endPass()) {
		select {
		case <-d.claims.Done():
			return
		case <-d.woken:
		case hook := <-done:
			busy[hook], calls = busy[hook]-1, calls-1
		}
		for range len(done) { // one claim can refill many places
			busy[<-done]--
			calls--
		}
		// A store that fails says so itself, and calls Wake when it is back.
		claimed, _ := d.outbox.Claim(d.claims, d.config.Concurrency, busy)
		for _, delivery := range claimed {
			busy[delivery.Hook], calls = busy[delivery.Hook]+1, calls+1
			d.running.Go(func() {
				d.deliver(delivery)
				select {
				case done <- delivery.Hook:
				case <-d.claims.Done():
				}
			})
		}
	}
}

func (d *Dispatcher) beginPass() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	open := d.claims.Err() == nil
	if open {
		d.running.Add(1)
	}
	return open
}

// endPass refuses if the dispatcher has been woken again.
func (d *Dispatcher) endPass() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.passing = len(d.woken) > 0
	return !d.passing
}

func (d *Dispatcher) deliver(delivery store.Delivery) {
	verdict, err := d.config.Call(d.calls, delivery)
	outcome := store.Outcome{Verdict: verdict}
	if err != nil && d.calls.Err() != nil { // it was cut off
		return
	} else if err != nil {
		outcome = store.Outcome{Failure: err.Error(), RetryIn: retryIn(delivery, err, d.config.RetryFor)}
	}
	d.config.Settled(delivery, outcome, d.outbox.Settle(d.calls, delivery, outcome))
}
