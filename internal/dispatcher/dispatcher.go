// Package dispatcher takes a store's deliveries to a function: it claims those that are due, calls
// the function, and settles each with its verdict or a time for the next attempt.
package dispatcher

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Config is what a Dispatcher needs.
type Config struct {
	// Call makes one attempt. Its error may be a Refusal.
	Call func(context.Context, store.Delivery) (store.Verdict, error)
	// Settled is told of each answer once the store has had it.
	Settled func(*store.Answer)
	// Stuck, if set, is told of one of a hook's calls for each minute of real time in which it has had no free worker.
	Stuck func(store.Delivery)

	Concurrency int           // calls at once for each hook, so that one which hangs delays no other
	RetryFor    time.Duration // from a delivery's first failure; 0 is without end

	// ClaimAhead, if set, is how long a claim may wait for a worker before it is given back. It is for a store that is a
	// round trip away. While a hook's calls take less than a tenth of that time, it has up to twice Concurrency claimed
	// besides, so that none waits for the store, and that gets them in larger batches.
	ClaimAhead time.Duration
	// StartWithin, if set, is how long after asking for a claim its call may still start. A process that was frozen, or whose
	// claim was slow to arrive, lets its lease run out instead: by then another may have had the delivery, or it may have been cancelled.
	StartWithin time.Duration
	// Lease, if set, is how long the store lets a claim last. The claim of a call is then extended for as long
	// as that runs. If it is lost, or may have been, the call's context ends with the cause store.ErrLost.
	Lease time.Duration
	// Clock, if set, starts the calls from a timer. A fake clock's Advance then waits for them.
	Clock clock.Clock
}

// DefaultClaimAhead is the Config.ClaimAhead for Redis.
const DefaultClaimAhead = 100 * time.Millisecond

// Dispatcher delivers for one store. It has no goroutine while nothing is due.
type Dispatcher struct {
	config  Config
	calls   context.Context // ends when Close runs out of time
	abort   context.CancelFunc
	closed  atomic.Bool  // set under mu
	calling atomic.Int64 // calls that are running
	woken   chan struct{}
	running sync.WaitGroup

	mu      sync.Mutex   // guards the fields below, and is held to add a pass to running
	outbox  store.Outbox // nil until Start
	passing bool
}

// New returns a dispatcher whose Wake a store can be given before Start.
func New(c Config) *Dispatcher {
	d := &Dispatcher{config: c, woken: make(chan struct{}, 1)}
	d.calls, d.abort = context.WithCancel(context.Background())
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
	signal(d.woken)
	if d.outbox == nil || d.passing || d.closed.Load() {
		return
	}
	if d.passing = true; d.config.Clock != nil {
		d.config.Clock.AfterFunc(0, d.pass)
	} else {
		go d.pass()
	}
}

// Running returns how many calls there are.
func (d *Dispatcher) Running() int { return int(d.calling.Load()) }

// lastAnswers is how long Close waits after its context has ended, for the store to record what the calls have left.
const lastAnswers = 300 * time.Millisecond

// Close claims nothing more, and waits for the calls that are running. If ctx ends first, it ends
// their contexts and returns its error; what they leave unfinished stays pending. It may be called
// again, to wait for them after all.
func (d *Dispatcher) Close(ctx context.Context) (cutOff error) {
	d.mu.Lock()
	d.closed.Store(true)
	d.mu.Unlock()
	defer d.abort()
	idle := make(chan struct{})
	go func() { d.running.Wait(); close(idle) }()
	select {
	case <-idle:
		return nil
	case <-ctx.Done():
	}
	if d.calling.Load() > 0 {
		cutOff = ctx.Err()
	}
	d.abort()
	select {
	case <-idle: // a call that heeds its context has handed its delivery to another process
		return cutOff
	case <-time.After(lastAnswers):
		return ctx.Err()
	}
}

func (d *Dispatcher) pass() {
	if d.beginPass() {
		defer d.running.Done()
		(&pass{Dispatcher: d, answered: make(chan struct{}, 1), idle: make(chan *claim), lanes: map[string]*lane{}, leases: map[*claim]*lease{}}).run()
	}
}

func (d *Dispatcher) beginPass() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed.Load() {
		d.running.Add(1)
	}
	return !d.closed.Load()
}

// endPass refuses if the dispatcher has been woken again.
func (d *Dispatcher) endPass() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.passing = len(d.woken) > 0 && !d.closed.Load()
	return !d.passing
}
