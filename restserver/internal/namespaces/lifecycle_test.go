package namespaces_test

import (
	"flag"
	"log/slog"
	"math/rand/v2"
	"net/http/httptest"
	"slices"
	"strconv"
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
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver/internal/backup"
	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/namespaces"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var seed = flag.Uint64("seed", 1, "of the model test")

func TestEveryItemIsLiveWasRemovedOrWasReported(t *testing.T) {
	for _, strategy := range []policies.Strategy{policies.NoAdd, policies.OldestFirst} {
		t.Run("memory/"+strategy.String(), func(t *testing.T) {
			drive(t, strategy, namespaces.Config{Backups: backup.Config{Dir: t.TempDir(), Interval: time.Hour, Keep: 1}})
		})
		t.Run("journal/"+strategy.String(), func(t *testing.T) {
			drive(t, strategy, namespaces.Config{Memory: memstore.Options{DataDir: t.TempDir(), Journal: journal.Config{SyncEvery: time.Minute}}})
		})
		t.Run("redis/"+strategy.String(), func(t *testing.T) {
			drive(t, strategy, namespaces.Config{Redis: redisstore.Options{URL: testproc.StartRedis(t).URL(), Prefix: "x", Timeout: testproc.Patience}})
		})
	}
}

// server is a namespace that can be restarted, with its subscriber.
type server struct {
	*namespaces.Namespace
	config namespaces.Config
	model  *model
	reader *events.Reader
	lastID string
}

func (s *server) open() {
	set, err := namespaces.Open([]namespaces.Config{s.config}, metrics.New())
	require.NoError(s.model.t, err)
	s.Namespace = set[0]
	s.reader, err = s.Store.Subscribe(s.model.t.Context(), s.lastID)
	require.NoError(s.model.t, err)
}

// close calls drain when the stream has ended.
func (s *server) close(drain func()) {
	_, err := s.Store.Subscribe(s.model.t.Context(), "") // brings Redis's feed up to date
	require.NoError(s.model.t, err)
	s.model.hear(s.reader)
	s.lastID = string(s.reader.AppendID(nil))
	drain()
	require.NoError(s.model.t, namespaces.Set{s.Namespace}.Close())
}

func drive(t *testing.T, strategy policies.Strategy, c namespaces.Config) {
	clk, rnd := clocktest.New(), rand.New(rand.NewPCG(*seed, 1))
	m := &model{t: t, rnd: rand.New(rand.NewPCG(*seed, 2)), flaky: true, values: map[string]*history{}, current: map[string]*history{}}
	receiver := httptest.NewServer(m)
	defer receiver.Close()
	endpoint, err := webhook.NewEndpoint(webhook.Settings{URL: receiver.URL, Secret: "c2VjcmV0"})
	require.NoError(t, err)
	c.Clock, c.Redis.TestClock, c.Logger = clk, clk, slog.New(slog.DiscardHandler)
	c.Hooks = webhook.Config{Endpoints: map[string]webhook.Endpoint{"h": endpoint}, Concurrency: 4, Timeout: 1000 * time.Hour, RetryFor: 3 * time.Second}
	c.Store = store.Config{
		Name: "default", Slots: 6, MaxBytes: 1 << 20, Strategy: strategy, Interval: time.Second, Hooks: store.Hooks{OnTimeout: "h", OnKickout: "h"},
		Events: events.Limits{Count: 1 << 20, Bytes: 1 << 30}, MaxPending: 1000, MaxPendingBytes: 1 << 30,
	}
	s := &server{config: c, model: m}
	s.open()

	written := 0
	step := func() {
		op := store.Op{
			Kind: []store.Kind{store.Put, store.Put, store.Put, store.Get, store.Touch, store.Delete}[rnd.IntN(6)],
			Key:  strconv.Itoa(rnd.IntN(30)), TTL: time.Duration(1+rnd.IntN(20)) * 100 * time.Millisecond,
		}
		written++
		op.Value = store.NewValue([]byte(strconv.Itoa(written)), store.Text)
		m.do(s.Namespace, op)
		clk.Advance(time.Duration(1+rnd.IntN(300)) * time.Millisecond)
	}
	for range 1000 {
		step()
		switch n := rnd.IntN(100); {
		case n < 2:
			s.close(func() { step(); step() })
			clk.Advance(time.Duration(rnd.IntN(3)) * time.Second)
			s.open()
		case n < 4:
			_, err := s.RetryFailed(t.Context(), "")
			require.NoError(t, err)
		case n < 30: // let the deliveries catch up, as far as they are not to be retried
			testproc.Eventually(t, func() bool { clk.Advance(50 * time.Millisecond); return s.allTried() })
		}
	}

	m.mu.Lock()
	m.flaky = false
	m.mu.Unlock()
	stays := store.Op{Kind: store.Put, Key: "stays", Value: store.NewValue([]byte("stays"), store.Text), TTL: cacher.Forever}
	m.do(s.Namespace, stays)
	testproc.Eventually(t, func() bool {
		_, err := s.RetryFailed(t.Context(), "")
		require.NoError(t, err)
		clk.Advance(time.Second)
		info, err := s.Store.Info(t.Context())
		require.NoError(t, err)
		return info.Pending+info.Failed+info.Expiring == 0 && info.Bytes == int64(info.Items)*store.Cost(stays.Key, stays.Value) // none is overdue
	})
	items, err := s.Store.Items(t.Context(), true)
	require.NoError(t, err)
	live := map[string]bool{}
	for item := range items {
		live[string(item.Data)] = true
	}
	s.close(func() {})
	m.judge(live)
}

func (s *server) allTried() bool {
	page, _, err := s.Store.Deliveries(s.model.t.Context(), store.Query{Limit: 1000})
	require.NoError(s.model.t, err)
	return !slices.ContainsFunc(page, func(d store.Delivery) bool { return d.Attempts == 0 })
}
