package redisstore

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// coalescer sends single operations that arrive together as one script call,
// which costs Redis several times less than a call each. Nothing waits for
// company: a batch is whatever arrived while the one before was under way.
type coalescer struct {
	store *Store
	shard *shard

	mu      sync.Mutex // guards the fields below
	queue   []*waiter
	sending int  // goroutines that drain it
	bytes   int  // of the values that they have under way
	timed   bool // another is about to start
}

const (
	// worthAnother is how many operations go as a second batch, so that Redis need not wait for the next.
	worthAnother = 24
	// far is the round trip from which a batch waits only an eighth of it, and not for the one before.
	far = 2 * time.Millisecond
)

type waiter struct {
	ctx    context.Context
	op     store.Op
	result store.Result
	done   chan error
}

var waiters = sync.Pool{New: func() any { return &waiter{done: make(chan error, 1)} }}

// do takes the scope that the operation holds up if it is left in doubt.
func (c *coalescer) do(ctx context.Context, of scope, op *store.Op) (store.Result, error) {
	for {
		w := waiters.Get().(*waiter)
		w.ctx, w.op = ctx, *op
		c.enqueue(w)
		if err := c.shard.doubts.follow(ctx, of, w.done); err != nil {
			return store.Result{}, err
		}
		result := w.result
		*w = waiter{done: w.done}
		waiters.Put(w)
		if !errors.Is(result.Err, store.ErrBatchSize) { // which the others caused
			return result, nil
		}
	}
}

func (c *coalescer) enqueue(w *waiter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue = append(c.queue, w)
	if c.sending == 0 || c.sending == 1 && len(c.queue) >= worthAnother {
		c.sending++
		go c.drain()
	} else if trip := c.shard.redisTime.roundTrip(); trip >= far && !c.timed {
		c.timed = true
		time.AfterFunc(trip/8, c.overtake)
	}
}

// overtake sends what has gathered, without waiting for the batches that are under way.
func (c *coalescer) overtake() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.timed = false; len(c.queue) > 0 && c.bytes < c.store.window.size(); {
		go c.send(c.take())
	}
}

func (c *coalescer) drain() {
	runtime.Gosched() // so that requests which are ready to run share the first call
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.queue) > 0 {
		batch, bytes := c.take()
		c.mu.Unlock()
		c.send(batch, bytes)
		c.mu.Lock()
	}
	c.sending--
}

// take returns as much of the queue as one script may do. It needs mu.
func (c *coalescer) take() (batch []*waiter, bytes int) {
	n := 0
	for window := c.store.window.size(); n < min(len(c.queue), step) && bytes < window; n++ {
		bytes += len(c.queue[n].op.Value.Data)
	}
	batch, c.bytes = c.queue[:n:n], c.bytes+bytes
	if c.queue = c.queue[n:]; len(c.queue) == 0 {
		c.queue = nil
	}
	return batch, bytes
}

// send leaves out the operations whose callers have gone.
func (c *coalescer) send(batch []*waiter, bytes int) {
	ops, wanted := make([]store.Op, 0, len(batch)), batch[:0]
	for _, w := range batch {
		if err := w.ctx.Err(); err != nil {
			w.done <- err
		} else {
			ops, wanted = append(ops, w.op), append(wanted, w)
		}
	}
	began := time.Now()
	results, err := c.store.send(c.shard, ops)
	c.mu.Lock()
	if c.bytes -= bytes; err != nil && time.Since(began) > c.store.opts.Timeout/2 { // Redis hangs, and the queue has waited for it too
		wanted, c.queue = append(wanted, c.queue...), nil
	}
	c.mu.Unlock()
	for i, w := range wanted {
		if err == nil {
			w.result = results[i]
		}
		w.done <- err
	}
}
