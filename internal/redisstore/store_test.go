package redisstore_test

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/policies"
)

// What both stores must do is tested in package store. This is the rest.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func try(t *testing.T, c store.Config, o redisstore.Options) (*redisstore.Store, error) {
	c.Name, c.Interval, c.MaxBytes = cmp.Or(c.Name, "test"), cmp.Or(c.Interval, time.Second), 1<<30
	c.Events, c.MaxPending, c.MaxPendingBytes = cmp.Or(c.Events, events.Limits{Count: 1000, Bytes: 1 << 20}), 1000, 1<<20
	if c.Due == nil {
		c.Due = func() {}
	}
	o.Prefix, o.Timeout, o.Lease = cmp.Or(o.Prefix, "cacher"), cmp.Or(o.Timeout, 10*time.Second), time.Minute
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	s, err := redisstore.New(t.Context(), c, o)
	if err == nil {
		t.Cleanup(s.Close)
	}
	return s, err
}

func open(t *testing.T, c store.Config, o redisstore.Options) *redisstore.Store {
	s, err := try(t, c, o)
	require.NoError(t, err)
	return s
}

func put(key string, ttl time.Duration, hook string) store.Op {
	return store.Op{Kind: store.Put, Key: key, Value: store.NewValue([]byte("of "+key), store.Text), TTL: ttl, Hooks: store.Hooks{OnTimeout: hook}}
}

func do(t *testing.T, s store.Store, ops ...store.Op) []store.Result {
	results, err := s.Do(t.Context(), ops...)
	require.NoError(t, err)
	return results
}

func keys(t *testing.T, s store.Store) (keys []string) {
	items, err := s.Items(t.Context(), false)
	require.NoError(t, err)
	for item := range items {
		keys = append(keys, item.Key)
	}
	return keys
}

func TestDeadlinesFollowRedissOwnClock(t *testing.T) {
	s := open(t, store.Config{Interval: time.Millisecond}, redisstore.Options{URL: testproc.StartRedis(t).URL()})
	reader, err := s.Subscribe(t.Context(), "")
	require.NoError(t, err)
	_, _, more := reader.Next()
	r := do(t, s, put("a", 5*time.Millisecond, ""), put("far", 290*365*24*time.Hour, ""))
	assert.WithinDuration(t, time.Now(), r[0].Now, testproc.Patience)
	assert.Equal(t, 5*time.Millisecond, r[0].Item.Deadline.Sub(r[0].Now))
	<-more
	assert.Equal(t, []string{"far"}, keys(t, s))
}

func TestDeliveryOfADeadProcessFallsToAnotherWhichAlsoResumesItsStream(t *testing.T) {
	clk := clocktest.New()
	o := redisstore.Options{URL: testproc.StartRedis(t).URL(), TestClock: clk}
	first := open(t, store.Config{}, o)
	reader, err := first.Subscribe(t.Context(), "")
	require.NoError(t, err)
	do(t, first, put("a", time.Second, "hook"), put("b", 2*time.Second, ""))
	clk.Advance(time.Second)
	reader.Next()
	claimed := claim(t, first)
	first.Close()

	second := open(t, store.Config{}, o)
	clk.Advance(time.Minute)
	again := claim(t, second)
	assert.Equal(t, claimed, again)
	reader, err = second.Subscribe(t.Context(), string(reader.AppendID(nil)))
	require.NoError(t, err)
	e, gap, _ := reader.Next()
	require.False(t, gap)
	assert.Equal(t, "b", e.Key)
}

func TestShardsAddUpToTheLimitAndFlushSparesOtherKeys(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	s := open(t, store.Config{Slots: 10}, redisstore.Options{URL: redis.URL(), Shards: 3, TestClock: clk})
	other := open(t, store.Config{Name: "other"}, redisstore.Options{URL: redis.URL()})
	do(t, other, put("a", cacher.Forever, ""))
	redis.Do(t, "set", "foreign", "1")
	reader, err := s.Subscribe(t.Context(), "")
	require.NoError(t, err)

	var ops []store.Op
	for i := range 100 {
		ops = append(ops, put(strconv.Itoa(i), time.Second, ""))
	}
	var stored []string
	for i, r := range do(t, s, ops...) {
		if r.Err == nil {
			assert.Equal(t, ops[i].Key, r.Item.Key)
			stored = append(stored, r.Item.Key)
		}
	}
	assert.Len(t, stored, 10)
	assert.ElementsMatch(t, stored, keys(t, s))
	clk.Advance(time.Second)
	var timedOut []string
	for range stored { // resuming after each event
		reader, err = s.Subscribe(t.Context(), string(reader.AppendID(nil)))
		require.NoError(t, err)
		e, _, _ := reader.Next()
		timedOut = append(timedOut, e.Key)
	}
	assert.ElementsMatch(t, stored, timedOut)

	do(t, s, ops...)
	require.NoError(t, s.Flush(t.Context()))
	assert.Empty(t, keys(t, s))
	assert.Equal(t, []string{"a"}, keys(t, other))
	assert.Equal(t, "1", redis.Do(t, "get", "foreign"))
}

func TestStartIsRefusedByName(t *testing.T) {
	redis := testproc.StartRedis(t)
	url := redis.URL()
	open(t, store.Config{}, redisstore.Options{URL: url})
	for want, c := range map[string]struct {
		store.Config
		redisstore.Options
	}{
		`shards is "2" here and "1" in Redis`:    {Options: redisstore.Options{URL: url, Shards: 2}},
		`strategy is "LRU" here and "NO_ADD"`:    {store.Config{Strategy: policies.LRU}, redisstore.Options{URL: url}},
		`HSET cacher:v1:{test/0}:meta slots "5"`: {store.Config{Slots: 5}, redisstore.Options{URL: url}},
		"cannot do S3_FIFO":                      {store.Config{Strategy: policies.S3FIFO}, redisstore.Options{URL: url}},
		"2 slots cannot be spread over 3":        {store.Config{Slots: 2}, redisstore.Options{URL: url, Shards: 3}},
		"braces":                                 {Options: redisstore.Options{URL: url, Prefix: "{x}"}},
		"not part of a cluster":                  {Options: redisstore.Options{URL: "redis+cluster://" + redis.Addr}},
		"cannot connect":                         {Options: redisstore.Options{URL: "redis://:secret@" + testproc.FreeAddr(t)}},
		"escape any symbols":                     {Options: redisstore.Options{URL: "redis://:secret/%@" + redis.Addr}},
		"unknown parameter":                      {Options: redisstore.Options{URL: url + "?secret=x"}},
	} {
		_, err := try(t, c.Config, c.Options)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "secret")
	}
}

func TestPasswordTLSAndTheEvictionWarning(t *testing.T) {
	cert, key := testproc.Certificate(t)
	addr := testproc.FreeAddr(t)
	testproc.StartRedis(t, "--tls-port", testproc.Port(addr), "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert,
		"--requirepass", "p@ss", "--maxmemory-policy", "allkeys-lru")
	query := fmt.Sprintf("/2?ca=%s&cert=%[1]s&key=%s", cert, key)

	var log bytes.Buffer
	s := open(t, store.Config{}, redisstore.Options{URL: "rediss://:p%40ss@" + addr + query, Logger: slog.New(slog.NewTextHandler(&log, nil)), TestClock: clocktest.New()})
	require.NoError(t, do(t, s, put("a", time.Hour, ""))[0].Err)
	assert.Contains(t, log.String(), "allkeys-lru")

	_, err := try(t, store.Config{}, redisstore.Options{URL: "rediss://:wrong@" + addr + query})
	require.ErrorContains(t, err, "WRONGPASS")
	_, err = try(t, store.Config{}, redisstore.Options{URL: "rediss://:p%40ss@" + addr})
	require.ErrorContains(t, err, "certificate")
}

func TestRecoversFromARestartThatLosesScriptsAndData(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	s := open(t, store.Config{}, redisstore.Options{URL: redis.URL(), TestClock: clk})
	reader, err := s.Subscribe(t.Context(), "")
	require.NoError(t, err)
	do(t, s, put("before", time.Second, ""))
	clk.Advance(time.Second)
	reader.Next()

	redis.Kill()
	_, err = s.Do(t.Context(), store.Op{Key: "a"})
	require.ErrorIs(t, err, store.ErrUnavailable)
	clk.Advance(time.Second)
	redis = testproc.StartRedisAt(t, redis.Addr)
	do(t, s, put("after", time.Second, ""))
	clk.Advance(time.Second)
	_, gap, _ := reader.Next()
	assert.True(t, gap)
	e, _, _ := reader.Next()
	assert.Equal(t, "after", e.Key)
	assert.Equal(t, "1", redis.Do(t, "hget", "cacher:v1:{test/0}:meta", "shards"))
}

func TestAtMaxmemoryWritesAreRefusedButReadsAndTimeoutsGoOn(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	s := open(t, store.Config{Strategy: policies.LRU}, redisstore.Options{URL: redis.URL(), TestClock: clk})
	do(t, s, put("a", time.Second, "hook"))
	redis.Do(t, "config", "set", "maxmemory", "1")
	for _, r := range do(t, s, put("b", time.Second, ""), put("c", time.Second, "")) {
		require.ErrorIs(t, r.Err, store.ErrFull)
	}
	require.NoError(t, do(t, s, store.Op{Kind: store.Touch, Key: "a"})[0].Err)
	assert.True(t, do(t, s, store.Op{Key: "a"})[0].Found)
	clk.Advance(time.Second)
	claimed, err := s.Claim(t.Context(), storetest.UpTo(1))
	require.NoError(t, err)
	require.Len(t, claimed, 1)
	require.NoError(t, storetest.Settle(t.Context(), s, claimed[0], store.Outcome{}))
}

func TestABatchReadsABoundedNumberOfBytes(t *testing.T) {
	s := open(t, store.Config{}, redisstore.Options{URL: testproc.StartRedis(t).URL()})
	big := put("big", time.Hour, "")
	big.Value = store.NewValue(make([]byte, 8<<20), store.Text)
	do(t, s, big)
	results := do(t, s, slices.Repeat([]store.Op{{Key: "big"}}, 10)...)
	require.NoError(t, results[7].Err)
	require.ErrorIs(t, results[9].Err, store.ErrBatchSize)
}
