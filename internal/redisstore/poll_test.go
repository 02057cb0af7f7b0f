package redisstore_test

import (
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

const tick = 10 * time.Millisecond

func scriptCalls(t *testing.T, redis *testproc.Redis) int {
	n, err := strconv.Atoi(regexp.MustCompile(`cmdstat_evalsha:calls=(\d+)`).FindStringSubmatch(redis.Do(t, "info", "commandstats"))[1])
	require.NoError(t, err)
	return n
}

func TestAnIdleStorePollsFourTimesASecondAlsoWithADeliveryThatWaits(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	due := 0
	s := open(t, store.Config{Interval: tick, Due: func() { due++ }}, redisstore.Options{URL: redis.URL(), TestClock: clk})
	do(t, s, put("later", time.Hour, ""), put("failing", tick, "hook"))
	clk.Advance(tick)
	claimed, err := s.Claim(t.Context(), storetest.UpTo(1))
	require.NoError(t, err)
	require.NoError(t, storetest.Settle(t.Context(), s, claimed[0], store.Outcome{Kind: store.Retry, Failure: "down", RetryIn: 10*time.Second + 7*tick}))

	before := scriptCalls(t, redis)
	clk.Advance(10*time.Second + 6*tick)
	assert.InDelta(t, 41, scriptCalls(t, redis)-before, 3)
	assert.Equal(t, 1, due)
	clk.Advance(tick)
	assert.Equal(t, 2, due)
}

func TestADeadlineThatADeadProcessSetIsMetAtItsTick(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	o := redisstore.Options{URL: redis.URL(), TestClock: clk}
	survivor := open(t, store.Config{Interval: tick}, o)
	reader, err := survivor.Subscribe(t.Context(), "")
	require.NoError(t, err)
	for _, ttl := range []time.Duration{3 * tick, tick, 77 * tick} { // the first timeout must not end the tracking
		clk.Advance(2 * tick)
		doomed := open(t, store.Config{Interval: tick}, o)
		do(t, doomed, put("a", ttl, ""))
		doomed.Close()
		testproc.Eventually(t, func() bool { return clk.Until(survivor.NextPoll()) <= tick })
		clk.Advance(ttl)
		e, _, _ := reader.Next()
		require.NotNil(t, e, ttl)
	}
}

func TestWithoutTrackingAnIdleStoreRunsUnderTenScriptsASecondAndStillMeetsDeadlines(t *testing.T) {
	for _, shards := range []int{1, 16} {
		redis, clk := testproc.StartRedis(t), clocktest.New()
		redis.Do(t, "acl", "setuser", "default", "-client|tracking")
		o := redisstore.Options{URL: redis.URL(), Shards: shards, TestClock: clk}
		s := open(t, store.Config{Interval: tick}, o)
		clk.Advance(tick)
		before := scriptCalls(t, redis)
		clk.Advance(10 * time.Second)
		assert.InDelta(t, 80, scriptCalls(t, redis)-before, 19)

		timeouts := uint64(0)
		timesOutAfter := func(d time.Duration) {
			clk.Advance(d)
			info, err := s.Info(t.Context())
			require.NoError(t, err)
			timeouts++
			require.Equal(t, timeouts, info.Timeouts)
		}
		setElsewhere := func(ttl time.Duration) {
			other := open(t, store.Config{Interval: tick}, o)
			do(t, other, put("a", ttl, ""))
			other.Close()
		}
		setElsewhere(tick)
		timesOutAfter(time.Duration(shards)*125*time.Millisecond + tick)
		setElsewhere(tick)
		timesOutAfter(125*time.Millisecond + tick) // as the shard has just changed
		setElsewhere(5 * time.Second)
		timesOutAfter(5*time.Second + tick)
		clk.Advance(10 * time.Second)
		do(t, s, put("own", tick, ""))
		timesOutAfter(2 * tick)
	}
}

func TestPollingTakesOverWhenANewConnectionMayNotTrack(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	s := open(t, store.Config{}, redisstore.Options{URL: redis.URL(), TestClock: clk})
	do(t, s, put("a", time.Second, ""))
	redis.Do(t, "acl", "setuser", "default", "-client|tracking")
	redis.Do(t, "client", "kill", "type", "normal")
	testproc.Eventually(t, func() bool {
		clk.Advance(time.Second)
		info, err := s.Info(t.Context())
		return err == nil && !info.Stalled && info.Timeouts == 1
	})
}

func TestAServerThatOnlyShowsADurableCacheLeavesItsGraceAlone(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	config, o := store.Config{Hooks: store.Hooks{OnTimeout: store.Callback}}, redisstore.Options{URL: redis.URL(), TestClock: clk}
	open(t, config, o)
	config.Program, o.Grace = true, time.Minute
	program := open(t, config, o)
	do(t, program, put("a", 5*time.Second, ""))
	clk.Advance(time.Second)
	program.Close()
	redis.Do(t, "acl", "setuser", "default", "-evalsha")
	clk.Advance(10 * time.Second)
	redis.Do(t, "acl", "setuser", "default", "+evalsha")
	clk.Advance(2 * time.Second) // the server is back first
	assert.True(t, do(t, open(t, config, o), store.Op{Key: "a"})[0].Found)
}
