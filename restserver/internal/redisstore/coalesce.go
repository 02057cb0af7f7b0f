package redisstore

import (
	"errors"
	"sync"

	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// coalescer sends single operations that arrive together as one script call,
// which costs Redis several times less than a call each. Nothing waits for
// company: a batch is whatever arrived while the one before was under way.
type coalescer struct {
	send func([]store.Op) ([]store.Result, error)

	mu      sync.Mutex // guards the fields below
	queue   []*waiter
	sending bool
}

type waiter struct {
	op     store.Op
	result store.Result
	err    error
	done   sync.WaitGroup
}

func (c *coalescer) do(op store.Op) (store.Result, error) {
	for {
		w := &waiter{op: op}
		w.done.Add(1)
		c.mu.Lock()
		if c.queue = append(c.queue, w); !c.sending {
			c.sending = true
			go c.drain()
		}
		c.mu.Unlock()
		if w.done.Wait(); !errors.Is(w.result.Err, store.ErrBatchSize) { // which the others caused
			return w.result, w.err
		}
	}
}

func (c *coalescer) drain() {
	for batch := c.take(); len(batch) > 0; batch = c.take() {
		ops := make([]store.Op, len(batch))
		for i, w := range batch {
			ops[i] = w.op
		}
		results, err := c.send(ops)
		if err != nil { // fail those who wait too, or each batch would add a timeout to theirs
			c.mu.Lock()
			batch, c.queue = append(batch, c.queue...), nil
			c.mu.Unlock()
		}
		for i, w := range batch {
			if w.err = err; err == nil {
				w.result = results[i]
			}
			w.done.Done()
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
	if c.queue, c.sending = c.queue[n:], n > 0; len(c.queue) == 0 {
		c.queue = nil
	}
	return batch
}
