package redisstore

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// coalescer sends single operations that arrive together as one script call,
// which costs Redis several times less than a call each. Nothing waits for
// company: a batch is whatever arrived while the one before was under way.
type coalescer struct {
	send func([]store.Op) ([]store.Result, error)

	mu      sync.Mutex // guards the fields below
	queue   []*waiter
	sending int // goroutines that drain it
}

// worthAnother is how many operations go as a second batch, so that Redis need not wait for the next.
const worthAnother = 24

type waiter struct {
	op     store.Op
	result store.Result
	err    error
	done   chan struct{}
	timer  *time.Timer
}

var waiters = sync.Pool{New: func() any { return &waiter{done: make(chan struct{}, 1), timer: time.NewTimer(time.Hour)} }}

func (c *coalescer) do(ctx context.Context, deadline time.Time, op store.Op) (store.Result, error) {
	for {
		result, err := c.try(ctx, deadline, op)
		if !errors.Is(result.Err, store.ErrBatchSize) { // which the others caused
			return result, err
		}
	}
}

func (c *coalescer) try(ctx context.Context, deadline time.Time, op store.Op) (store.Result, error) {
	w := waiters.Get().(*waiter)
	w.op = op
	w.timer.Reset(time.Until(deadline))
	c.enqueue(w)
	select {
	case <-w.done:
		w.timer.Stop()
		result, err := w.result, w.err
		w.op, w.result = store.Op{}, store.Result{}
		waiters.Put(w)
		return result, err
	case <-w.timer.C:
		c.withdraw(w)
		return store.Result{}, classify(context.DeadlineExceeded)
	case <-ctx.Done():
		c.withdraw(w)
		return store.Result{}, ctx.Err()
	}
}

// enqueue takes mu, as do withdraw and take.
func (c *coalescer) enqueue(w *waiter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue = append(c.queue, w)
	if c.sending == 0 || c.sending == 1 && len(c.queue) >= worthAnother {
		c.sending++
		go c.drain()
	}
}

// withdraw keeps an operation from being sent after its caller has been told that it failed.
func (c *coalescer) withdraw(w *waiter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.Index(c.queue, w); i >= 0 {
		c.queue = slices.Delete(c.queue, i, i+1)
	}
}

func (c *coalescer) drain() {
	runtime.Gosched() // so that requests which are ready to run share the first call
	for batch := c.take(); len(batch) > 0; batch = c.take() {
		ops := make([]store.Op, len(batch))
		for i, w := range batch {
			ops[i] = w.op
		}
		results, err := c.send(ops)
		for i, w := range batch {
			w.err = err
			if err == nil {
				w.result = results[i]
			}
			w.done <- struct{}{}
		}
	}
}

// take returns as much of the queue as one script may do. If that is nothing,
// the caller must stop.
func (c *coalescer) take() []*waiter {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := 0
	for bytes := 0; n < min(len(c.queue), step) && bytes <= stepBytes; n++ {
		bytes += len(c.queue[n].op.Value.Data)
	}
	batch := c.queue[:n:n]
	if c.queue = c.queue[n:]; n == 0 {
		c.sending--
	}
	if len(c.queue) == 0 {
		c.queue = nil
	}
	return batch
}
