// Package durable measures the package durable beside what people write by hand. Each benchmark
// runs once, and prints a table.
package durable

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/sortedset"
	"github.com/cacherkit/cacherkit/durable"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// timeouts is a subject that is open.
type timeouts struct {
	set      func(key string, value []byte, ttl time.Duration) error
	setUntil func(key string, value []byte, deadline time.Time) error
	touch    func(key string, ttl time.Duration) error
	cancel   func(key string) error
	// work makes a peer look for what is due from now on. It is not called while writes are timed.
	work  func()
	close func()
	redis *testproc.Redis
}

type subject struct {
	name string
	open func(b *testing.B, workers int, fired func(key string)) timeouts
}

var (
	inDirectory = subject{"`durable` in a directory", func(b *testing.B, workers int, fired func(string)) timeouts {
		return openDurable(b, durable.Options[[]byte]{Dir: b.TempDir(), Workers: workers}, nil, fired)
	}}
	onRedis = subject{"`durable` on Redis", func(b *testing.B, workers int, fired func(string)) timeouts {
		redis := testproc.StartRedis(b)
		return openDurable(b, durable.Options[[]byte]{Redis: redis.URL(), Workers: workers}, redis, fired)
	}}
	byHand = subject{"go-redis", openSortedSet}
)

func openDurable(b *testing.B, o durable.Options[[]byte], redis *testproc.Redis, fired func(string)) timeouts {
	ctx := b.Context()
	o.OnTimeout = func(_ context.Context, t durable.Timeout[[]byte]) (durable.Verdict, error) {
		fired(t.Key)
		return t.Expire(), nil
	}
	c, err := durable.Open(ctx, o)
	require.NoError(b, err)
	return timeouts{
		set:      func(key string, value []byte, ttl time.Duration) error { return c.Set(ctx, key, value, ttl) },
		setUntil: func(key string, value []byte, deadline time.Time) error { return c.SetUntil(ctx, key, value, deadline) },
		touch:    func(key string, ttl time.Duration) error { _, err := c.Touch(ctx, key, ttl); return err },
		cancel:   func(key string) error { _, _, err := c.Cancel(ctx, key); return err },
		work:     func() {},
		close:    func() { require.NoError(b, c.Close(ctx)) },
		redis:    redis,
	}
}

// pollEvery is how often an idle peer looks for what is due, as durable does on Redis.
const pollEvery = 10 * time.Millisecond

// polling returns a function that calls step at once if it found anything, and otherwise after a
// pause, and one that ends that.
func polling(b *testing.B, step func() (found int, err error)) (start, stop func()) {
	var wg sync.WaitGroup
	ctx, cancel := context.WithCancel(b.Context())
	loop := func() {
		for ctx.Err() == nil {
			if n, err := step(); !assert.NoError(b, err) || n == 0 {
				time.Sleep(pollEvery)
			}
		}
	}
	return func() { wg.Go(loop) }, func() { cancel(); wg.Wait() }
}

func openSortedSet(b *testing.B, workers int, fired func(string)) timeouts {
	ctx, redis := b.Context(), testproc.StartRedis(b)
	t := sortedset.New(redis.Addr, workers+1)
	start, stop := polling(b, func() (int, error) { return t.Work(ctx, func(key, _ string) { fired(key) }) })
	return timeouts{
		set: func(key string, value []byte, ttl time.Duration) error {
			return t.SetUntil(ctx, key, string(value), time.Now().Add(ttl))
		},
		setUntil: func(key string, value []byte, deadline time.Time) error {
			return t.SetUntil(ctx, key, string(value), deadline)
		},
		touch: func(key string, ttl time.Duration) error { return t.Touch(ctx, key, time.Now().Add(ttl)) },
		work: func() {
			for range workers {
				start()
			}
		},
		close: func() { stop(); require.NoError(b, t.Close()) },
		redis: redis,
	}
}
