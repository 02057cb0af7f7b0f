package redisstore_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

var roomy = store.Config{Events: events.Limits{Count: 100_000, Bytes: 64 << 20}}

func large(key string, size int, ttl time.Duration) store.Op {
	return store.Op{Kind: store.Put, Key: key, Value: store.NewValue(make([]byte, size), store.Text), TTL: ttl}
}

// expireMegabytes writes that many in values of 20 KB, a megabyte a second, and requires that all are taken.
func expireMegabytes(t *testing.T, s store.Store, clk *clocktest.Clock, n int) {
	for range n {
		for i := range 50 {
			require.NoError(t, do(t, s, large(strconv.Itoa(i), 20_000, 50*time.Millisecond))[0].Err)
		}
		clk.Advance(time.Second)
	}
}

func TestOldEventsGiveWayToItemsAndSubscribersGetAGap(t *testing.T) {
	redis, clk := testproc.StartRedis(t, "--maxmemory", "12mb"), clocktest.New()
	o := redisstore.Options{URL: redis.URL(), TestClock: clk, Shards: 2, Group: &redisstore.Group{}}
	s := open(t, roomy, o)
	expireMegabytes(t, s, clk, 20)
	clk.Advance(time.Second)

	neighbour := open(t, store.Config{Name: "neighbour"}, o)
	for i := range 4 {
		require.NoError(t, do(t, neighbour, large(strconv.Itoa(i), 1<<20, time.Hour))[0].Err)
	}
	reader, err := s.Subscribe(t.Context(), "0-0.0-0")
	require.NoError(t, err)
	_, gap, _ := reader.Next()
	assert.True(t, gap)
}

func TestEventsGiveWayWhenSomeoneElseFillsRedis(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	expireMegabytes(t, open(t, roomy, redisstore.Options{URL: redis.URL(), TestClock: clk}), clk, 12)
	redis.Do(t, "config", "set", "maxmemory", "8mb")
	require.Contains(t, redis.Do(t, "set", "foreign", "1"), "OOM")
	clk.Advance(time.Second)
	assert.Equal(t, "OK", redis.Do(t, "set", "foreign", "1"))
	assert.NotEqual(t, "1", redis.Do(t, "xlen", "cacher:v1:{test/0}:events"), "those that fit stay")
}

func TestASubscriberThatKeepsUpMissesNothingWhileRedisIsFull(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	s := open(t, roomy, redisstore.Options{URL: redis.URL(), TestClock: clk})
	reader, err := s.Subscribe(t.Context(), "")
	require.NoError(t, err)
	for i := range 500 {
		do(t, s, put(strconv.Itoa(i), time.Second, ""))
	}
	redis.Do(t, "config", "set", "maxmemory", "1")
	clk.Advance(time.Second)
	for range 500 {
		e, _, _ := reader.Next()
		require.NotNil(t, e)
	}
}

func TestLoweredEventLimitsTakeEffectWithoutANewEvent(t *testing.T) {
	for want, limits := range map[string]events.Limits{"3": {Count: 3, Bytes: 64 << 20}, "4": {Count: 1000, Bytes: 100_000}} {
		redis, clk := testproc.StartRedis(t), clocktest.New()
		o := redisstore.Options{URL: redis.URL(), TestClock: clk}
		before := open(t, roomy, o)
		expireMegabytes(t, before, clk, 6)
		before.Close()
		open(t, store.Config{Events: limits}, o)
		clk.Advance(time.Second)
		assert.Equal(t, want, redis.Do(t, "xlen", "cacher:v1:{test/0}:events"))
	}
}
