package durable

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// The tests are named for the rules of docs/library/durable.md. Most run in memory, in a directory and on
// a real Redis, whose scripts are told the fake clock's time.

func TestMain(m *testing.M) {
	if a := os.Args; len(a) != 6 || a[1] != "program" {
		goleak.VerifyTestMain(m)
	} else if err := program(a[2], a[3], a[4], a[5]); err != nil {
		panic(err)
	}
}

const sec = time.Second

// place is where caches are opened, with their clock and their log.
type place struct {
	*testing.T
	ctx     context.Context
	clock   *clocktest.Clock
	start   time.Time
	dir     string
	redis   *testproc.Redis
	shards  int // of a cache in Redis, unless its options say
	backend backend
	log     lines
}

func newPlace(t *testing.T, kind string) *place {
	p := &place{T: t, ctx: t.Context(), clock: clocktest.New(), backend: defaultBackend()}
	p.start, p.backend.redis.Timeout, p.backend.memory.LockTimeout = p.clock.Now(), testproc.Patience, 0
	switch kind {
	case "directory":
		p.dir = t.TempDir()
	case "redis":
		p.redis = testproc.StartRedis(t)
	}
	return p
}

func in(t *testing.T, test func(*place), kinds ...string) {
	for _, kind := range kinds {
		t.Run(kind, func(t *testing.T) { test(newPlace(t, kind)) })
	}
}

func everywhere(t *testing.T, test func(*place)) { in(t, test, "memory", "directory", "redis") }

// whereItLasts is for tests that open a cache again.
func whereItLasts(t *testing.T, test func(*place)) { in(t, test, "directory", "redis") }

func tryOpen[V any](p *place, o Options[V]) (*Cache[V], error) {
	o.Dir, o.Logger = p.dir, slog.New(slog.NewTextHandler(&p.log, nil))
	if p.clock != nil {
		o.Clock = p.clock
	}
	if p.redis != nil {
		o.Redis, o.Shards = cmp.Or(o.Redis, p.redis.URL()), cmp.Or(o.Shards, p.shards)
	}
	c, err := open(p.ctx, o, p.backend)
	if err == nil {
		p.Cleanup(func() { _ = c.Close(context.Background()) })
	}
	return c, err
}

func openIn[V any](p *place, o Options[V]) *Cache[V] {
	p.Helper()
	c, err := tryOpen(p, o)
	require.NoError(p, err)
	return c
}

// pass lets that much time go by, and a tick more.
func (p *place) pass(d time.Duration) { p.clock.Advance(d + 20*time.Millisecond) }

// passAside is pass for callbacks that block. It returns a function that waits for its end.
func (p *place) passAside(d time.Duration) (wait func()) {
	var wg sync.WaitGroup
	wg.Go(func() { p.pass(d) })
	return wg.Wait
}

func (p *place) ok(err error) {
	p.Helper()
	require.NoError(p, err)
}

// lines is safe for concurrent use.
type lines struct {
	mu  sync.Mutex
	all []string
}

func (l *lines) Write(b []byte) (int, error) { l.add(string(b)); return len(b), nil }

func (l *lines) add(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = append(l.all, line)
}

// take returns those that have come since it was last called.
func (l *lines) take() (all []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	all, l.all = l.all, nil
	return all
}

func (l *lines) text() string { return strings.Join(l.take(), " ") }

// expiring returns a callback that notes each timeout as key=value, with a "!" if it is final.
func expiring[V any](fired *lines) func(context.Context, Timeout[V]) (Verdict, error) {
	return func(_ context.Context, t Timeout[V]) (Verdict, error) {
		fired.add(fmt.Sprint(t.Key, "=", t.Value, map[bool]string{true: "!"}[t.Final]))
		return t.Expire(), nil
	}
}

// shown returns the outcome of a Get or a Cancel as the value, "none" or the error.
func shown[V any](value V, found bool, err error) string {
	if err != nil {
		return err.Error()
	} else if !found {
		return "none"
	}
	return fmt.Sprint(value)
}

// stats leaves out the figures that depend on the moment.
func stats[V any](p *place, c *Cache[V]) Stats {
	p.Helper()
	s, err := c.Stats(p.ctx)
	assert.NoError(p, err)
	s.Running, s.Lag = 0, 0
	return s
}
