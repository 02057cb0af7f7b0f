package cacher_test

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/policies"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	options = cacher.Options[string, int]
	timeout = cacher.Timeout[string, int]
	entry   = cacher.Entry[string, int]
	verdict = cacher.Verdict
)

const (
	sec     = time.Second
	forever = cacher.Forever
)

var strategies = []policies.Strategy{
	policies.NoAdd, policies.ClosestTTL, policies.OldestFirst, policies.NewestFirst, policies.LRU, policies.S3FIFO,
}

// rig is a cache on a fake clock that logs its global callbacks.
type rig struct {
	*cacher.Cache[string, int]
	t     *testing.T
	clock *clocktest.Clock
	start time.Time

	mu  sync.Mutex
	log []string
}

// newRig leaves each key's shard to chance, as New does. A test whose result depends on
// which keys share a shard needs newRigWith.
func newRig(t *testing.T, opts options) *rig { return rigOn(t, opts, open) }

func newRigWith(t *testing.T, l cacher.Layout[string], opts options) *rig {
	return rigOn(t, opts, func(t *testing.T, opts options) *cacher.Cache[string, int] { return openWith(t, l, opts) })
}

func rigOn(t *testing.T, opts options, open func(*testing.T, options) *cacher.Cache[string, int]) *rig {
	r := &rig{t: t, clock: clocktest.New()}
	r.start = r.clock.Now()
	opts.Clock = r.clock
	decide := opts.OnTimeout
	opts.OnTimeout = func(to timeout) verdict {
		if to.Final {
			r.note("final %s=%d", to.Key, to.Value)
		} else {
			r.note("timeout %s=%d", to.Key, to.Value)
		}
		if decide == nil {
			return to.Expire()
		}
		return decide(to)
	}
	opts.OnKickout = func(e entry) { r.note("kickout %s=%d", e.Key, e.Value) }
	opts.OnRemove = func(e entry, why cacher.Reason) { r.note("%v %s=%d", why, e.Key, e.Value) }
	r.Cache = open(t, opts)
	return r
}

func open[K comparable, V any](t *testing.T, opts cacher.Options[K, V]) *cacher.Cache[K, V] {
	c, err := cacher.New(opts)
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

// onEachLayout runs a test on one shard and on many, and with the lookahead at work.
func onEachLayout(t *testing.T, test func(*testing.T, cacher.Layout[int])) {
	for name, l := range map[string]cacher.Layout[int]{
		"one shard": {Shards: 1}, "16 shards": {Shards: 16}, "2 shards and lookahead": {Shards: 2, Lead: 2 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) { test(t, l) })
	}
}

func openWith[K comparable, V any](t *testing.T, l cacher.Layout[K], opts cacher.Options[K, V]) *cacher.Cache[K, V] {
	c := cacher.NewWith(t, opts, l)
	t.Cleanup(c.Close)
	return c
}

func (r *rig) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.log = append(r.log, fmt.Sprintf(format, args...))
}

// heard asserts the callbacks since it was last called.
func (r *rig) heard(want ...string) {
	r.t.Helper()
	r.mu.Lock()
	got := r.log
	r.log = nil
	r.mu.Unlock()
	require.Equal(r.t, want, got)
}

func (r *rig) set(key string, value int, ttl time.Duration, hooks ...cacher.Hook[string, int]) {
	r.t.Helper()
	require.NoError(r.t, r.Set(key, value, ttl, hooks...))
}

// holds asserts the live keys.
func (r *rig) holds(want ...string) {
	r.t.Helper()
	require.Equal(r.t, want, slices.Sorted(maps.Keys(maps.Collect(r.All()))))
	require.Equal(r.t, len(want), r.Len())
}

// due returns the key's deadline, counted from the start.
func (r *rig) due(key string) time.Duration {
	r.t.Helper()
	e, ok := r.Peek(key)
	require.True(r.t, ok, key)
	if e.Deadline.IsZero() {
		return forever
	}
	return e.Deadline.Sub(r.start)
}

func found[V any](_ V, ok bool) bool { return ok }

func valueCost(_ string, v int) int64 { return int64(v) }
