package store_test

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// This package's tests are the conformance suite: each runs against the memory
// store, without and with a journal, and against a real Redis, all on the fake clock.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	sec     = time.Second
	forever = cacher.Forever
)

type rig struct {
	store.Store
	t               *testing.T
	clock           *clocktest.Clock
	start           time.Time
	reader          *events.Reader
	dropped, noRoom []string // IDs
	due             atomic.Bool
}

// open returns a rig on Redis if it is given one, and in memory otherwise.
func open(t *testing.T, config store.Config, redis *testproc.Redis) *rig {
	return openWith(t, config, redis, memstore.Options{}, 1)
}

func openWith(t *testing.T, config store.Config, redis *testproc.Redis, options memstore.Options, shards int) *rig {
	config.Name, config.Interval, config.MaxBytes = cmp.Or(config.Name, "test"), cmp.Or(config.Interval, sec), cmp.Or(config.MaxBytes, 1<<20)
	config.Events = cmp.Or(config.Events, events.Limits{Count: 1000, Bytes: 1 << 20})
	config.MaxPending, config.MaxPendingBytes = cmp.Or(config.MaxPending, 1000), cmp.Or(config.MaxPendingBytes, 1<<20)
	r := &rig{t: t, clock: clocktest.New()}
	r.start, config.Dropped = r.clock.Now(), func(_, id string) { r.dropped = append(r.dropped, id) }
	config.NoRoom = func(_, id string) { r.noRoom = append(r.noRoom, id) }
	config.Due = func() { r.due.Store(true) }
	var err error
	if redis == nil {
		memory, _, openErr := memstore.Open(memstore.Config{Config: config, Options: options, Clock: r.clock, Logger: slog.Default()})
		require.NoError(t, openErr)
		r.Store, err = memory, memory.Start(nil, false)
	} else {
		// With the manual's ACL and the additions that it advises, so that the whole suite shows them to be enough.
		redis.Do(t, slices.Concat([]string{"acl", "setuser", "cacher", "+client|tracking", "+info"}, testproc.DocumentedACL(t))...)
		r.Store, err = redisstore.New(t.Context(), config, redisstore.Options{
			URL: "redis://cacher:password@" + redis.Addr, Prefix: "cacher", Timeout: testproc.Patience, Lease: 24 * time.Hour, Logger: slog.Default(), TestClock: r.clock,
			Shards: shards,
		})
	}
	require.NoError(t, err)
	t.Cleanup(r.Close)
	r.reader, err = r.Subscribe(t.Context(), "")
	require.NoError(t, err)
	return r
}

func conform(t *testing.T, config store.Config, test func(*testing.T, *rig)) {
	t.Run("memory", func(t *testing.T) { test(t, open(t, config, nil)) })
	t.Run("journal", func(t *testing.T) {
		test(t, openWith(t, config, nil, memstore.Options{Journal: journal.Config{Dir: simdisk.New(1), Slack: 2400}}, 1))
	})
	t.Run("redis", func(t *testing.T) { test(t, open(t, config, testproc.StartRedis(t))) })
}

// conformWithShards also runs the test on Redis with a few shards, and with the most.
func conformWithShards(t *testing.T, config store.Config, test func(*testing.T, *rig)) {
	conform(t, config, test)
	for _, shards := range []int{3, store.MaxShards} {
		t.Run(fmt.Sprint(shards, " shards"), func(t *testing.T) { test(t, openWith(t, config, testproc.StartRedis(t), memstore.Options{}, shards)) })
	}
}

func text(data string) store.Value { return store.NewValue([]byte(data), store.Text) }

func put(key, data string, ttl time.Duration) store.Op {
	return store.Op{Kind: store.Put, Key: key, Value: text(data), TTL: ttl}
}

func (r *rig) do(op store.Op) store.Result {
	r.t.Helper()
	results, err := r.Do(r.t.Context(), op)
	require.NoError(r.t, err)
	return results[0]
}

func (r *rig) must(ops ...store.Op) {
	r.t.Helper()
	for _, op := range ops {
		require.NoError(r.t, r.do(op).Err)
	}
}

func (r *rig) describe(item store.Item) string {
	if item.Deadline.IsZero() {
		return fmt.Sprintf("%s=%s", item.Key, item.Data)
	}
	return fmt.Sprintf("%s=%s@%v", item.Key, item.Data, item.Deadline.Sub(r.start))
}

// items lists the live items, oldest first, as key=value@deadline.
func (r *rig) items() string {
	items, err := r.Items(r.t.Context(), true)
	require.NoError(r.t, err)
	var all []string
	for item := range items {
		all = append(all, r.describe(item))
	}
	return strings.Join(all, " ")
}

// events returns the events since it was last called.
func (r *rig) events() string {
	_, err := r.Subscribe(r.t.Context(), "") // brings Redis's feed up to date
	require.NoError(r.t, err)
	var all []string
	for {
		switch e, gap, _ := r.reader.Next(); {
		case gap:
			all = append(all, "gap")
		case e == nil:
			return strings.Join(all, ", ")
		default:
			item := store.Item{Key: e.Key, Value: store.Value{Data: e.Data}, Deadline: e.Deadline}
			all = append(all, strings.TrimSpace(fmt.Sprint(e.Type, " ", r.describe(item), " ", e.Hook, " ", e.Error)))
		}
	}
}

// claim lets a tick pass, and returns what is then due, by webhook and key.
func (r *rig) claim() []store.Delivery {
	r.clock.Advance(sec)
	claimed, err := r.Claim(r.t.Context(), storetest.UpTo(100))
	require.NoError(r.t, err)
	slices.SortFunc(claimed, func(a, b store.Delivery) int {
		return cmp.Or(cmp.Compare(a.Hook, b.Hook), cmp.Compare(a.Event.Key, b.Event.Key), a.Event.Deadline.Compare(b.Event.Deadline))
	})
	return claimed
}

func (r *rig) settle(d store.Delivery, v store.Verdict) {
	r.t.Helper()
	require.NoError(r.t, storetest.Settle(r.t.Context(), r, d, store.Outcome{Verdict: v}))
}

func (r *rig) info() store.Info {
	info, err := r.Info(r.t.Context())
	require.NoError(r.t, err)
	return info
}
