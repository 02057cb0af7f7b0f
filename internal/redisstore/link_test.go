package redisstore_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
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

func sized(key string, bytes int, ttl time.Duration, hook string) store.Op {
	op := put(key, ttl, hook)
	op.Value = store.NewValue(make([]byte, bytes), store.Text)
	return op
}

// Each call must have sent a script to every shard before it has had any reply.
func TestShardsAreVisitedSideBySide(t *testing.T) {
	const shards = 16
	redis, clk, ctx := testproc.StartRedis(t), clocktest.New(), t.Context()
	proxy := testproc.StartProxy(t, testproc.Link{To: redis.Addr})
	s := open(t, store.Config{}, redisstore.Options{URL: proxy.URL(), Shards: shards, TestClock: clk, Timeout: testproc.Patience})
	var ops []store.Op
	for i := range 200 {
		ops = append(ops, put(fmt.Sprint(i), time.Second, "hook"))
	}
	do(t, s, ops...)
	clk.Advance(time.Second)
	for name, call := range map[string]func() error{
		"Do":         func() error { return errorOf(s.Do(ctx, ops...)) },
		"Flush":      func() error { return s.Flush(ctx) },
		"Claim":      func() error { _, err := s.Claim(ctx, storetest.UpTo(1000)); return err },
		"Info":       func() error { _, err := s.Info(ctx); return err },
		"Totals":     func() error { _, err := s.Totals(ctx); return err },
		"Retry":      func() error { _, err := s.Retry(ctx, "id"); return err },
		"Items":      func() error { _, err := s.Items(ctx, true); return err },
		"Objects":    func() error { _, err := s.Objects(ctx, store.ObjectQuery{Limit: 500}); return err },
		"ByDeadline": func() error { _, err := s.Objects(ctx, store.ObjectQuery{Limit: 500, ByDeadline: true}); return err },
		"Deliveries": func() error { _, _, err := s.Deliveries(ctx, store.Query{Limit: 500}); return err },
	} {
		before, release := scriptCalls(t, redis), proxy.Stall(testproc.Replies)
		failure := make(chan error)
		go func() { failure <- call() }()
		testproc.Eventually(t, func() bool { return scriptCalls(t, redis) >= before+shards })
		release()
		require.NoError(t, <-failure, name)
	}
}

func TestFarFromRedisACallerDoesNotWaitForTheBatchesBeforeIt(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	proxy := testproc.StartProxy(t, testproc.Link{To: redis.Addr, Delay: 10 * time.Millisecond})
	s := open(t, store.Config{}, redisstore.Options{URL: proxy.URL(), Shards: 16, TestClock: clk, Timeout: testproc.Patience}) // their calls overlap, which starts the client's pipeline
	do(t, s, put("first", time.Hour, ""))
	clk.Advance(time.Second) // for a poll, which measures the distance
	var callers sync.WaitGroup
	defer callers.Wait()
	defer proxy.Stall(testproc.Replies)()
	for i := range 5 {
		callers.Go(func() { assert.NoError(t, errorOf(s.Do(t.Context(), put("k", time.Hour, fmt.Sprint("hook", i))))) })
		testproc.Eventually(t, func() bool {
			return strings.Contains(redis.Do(t, "hget", "cacher:v1:{test/13}:items", "k"), fmt.Sprint("hook", i))
		})
	}
}

func TestACallOutlastsTheTimeoutWhileItsReplyKeepsComingAndNotInSilence(t *testing.T) {
	testproc.Slow(t)
	s, proxy, _ := behindProxy(t, redisstore.Options{Timeout: time.Second})
	do(t, s, sized("a", 1<<20, time.Hour, ""))
	proxy.Change(func(l *testproc.Link) { l.BytesPerSecond = 600 << 10 })
	assert.Len(t, do(t, s, store.Op{Key: "a"})[0].Item.Data, 1<<20)
	proxy.Stall(testproc.Replies)
	require.ErrorContains(t, errorOf(s.Do(t.Context(), store.Op{Key: "a"})), "no answer within 1s")
}

func TestClaimsShrinkOnASlowLinkAndThatIsLogged(t *testing.T) {
	testproc.Slow(t)
	redis, clk, log := testproc.StartRedis(t), clocktest.New(), new(logged)
	proxy := testproc.StartProxy(t, testproc.Link{To: redis.Addr})
	s := open(t, store.Config{}, redisstore.Options{URL: proxy.URL(), Shards: 8, TestClock: clk, Timeout: time.Second, Logger: log.logger()})
	for i := range 30 {
		do(t, s, sized(fmt.Sprint(i), 300<<10, time.Second, fmt.Sprint("hook", i)))
	}
	clk.Advance(time.Second)
	proxy.Change(func(l *testproc.Link) { l.BytesPerSecond = 1 << 20 })
	var sizes []int
	for range 3 {
		claimed, err := s.Claim(t.Context(), storetest.UpTo(100))
		require.NoError(t, err)
		sizes = append(sizes, len(claimed))
	}
	assert.Equal(t, []int{8, 1}, []int{sizes[0], sizes[2]}, "one from each shard at first, and soon one at a time")
	assert.Contains(t, log.take(), "slow to hand out timeouts")
}

func TestTheOperationsOfSeveralCallersStopAtAStepsBytes(t *testing.T) {
	s := open(t, store.Config{}, redisstore.Options{URL: testproc.StartRedis(t).URL(), TestClock: clocktest.New()})
	for name, op := range map[string]store.Op{
		"get": {}, "look": {Kind: store.Look}, "touch": {Kind: store.Touch}, "retouch": {Kind: store.Touch, Hooks: store.Hooks{OnTimeout: "hook"}},
		"set": put("", time.Hour, ""), "cancel": {Kind: store.Cancel},
	} {
		ops := slices.Repeat([]store.Op{op}, 4)
		for i := range ops {
			ops[i].Key = fmt.Sprint(i)
			do(t, s, sized(ops[i].Key, 3<<20, time.Hour, ""))
		}
		results, err := s.SendTogether(ops)
		require.NoError(t, err)
		assert.Equal(t, []error{nil, nil, store.ErrBatchSize, store.ErrBatchSize}, []error{results[0].Err, results[1].Err, results[2].Err, results[3].Err}, name)
	}
}

func TestABatchOfAnySizeIsOneRequestOfFewArguments(t *testing.T) {
	redis := testproc.StartRedis(t, "--slowlog-log-slower-than", "0", "--slowlog-max-len", "100000")
	s := open(t, store.Config{}, redisstore.Options{URL: redis.URL(), TestClock: clocktest.New()})
	var puts, gets []store.Op
	for i := range 1000 {
		puts, gets = append(puts, put(fmt.Sprint(i), time.Hour, "")), append(gets, store.Op{Key: fmt.Sprint(i)})
	}
	do(t, s, puts...)
	assert.Equal(t, "of 999", string(do(t, s, gets...)[999].Item.Data))
	for _, entry := range strings.Split(redis.Do(t, "slowlog", "get", "-1"), "\nEVALSHA\n")[1:] {
		request, _, _ := strings.Cut(entry, "127.0.0.1:")
		assert.NotContains(t, request, "more arguments", "which Redis says from 32 on")
	}
}

func TestOnASlowLinkTheWritesOfAllShardsTakeTurnsAndNoneIsLate(t *testing.T) {
	testproc.Slow(t)
	s, proxy, _ := behindProxy(t, redisstore.Options{Shards: 16, Timeout: time.Second})
	proxy.Change(func(l *testproc.Link) { l.BytesPerSecond = 2 << 20 })
	var callers sync.WaitGroup
	for i := range 64 { // three times what passes within the timeout
		callers.Go(func() { assert.NoError(t, errorOf(s.Do(t.Context(), sized(fmt.Sprint(i), 100<<10, time.Hour, "")))) })
	}
	callers.Wait()
}

func TestAPollThatIsHeldUpStartsNoGrace(t *testing.T) {
	testproc.Slow(t)
	redis, log, held := testproc.StartRedis(t), new(logged), make(chan struct{})
	var holding atomic.Bool
	// The interval adds to the time for which a process vouches, and so leaves slack for a busy machine.
	config := store.Config{Interval: 2 * time.Second, Due: func() { holding.Store(true); <-held }}
	s := open(t, config, redisstore.Options{URL: redis.URL(), Grace: time.Hour, Logger: log.logger()})
	defer close(held)
	do(t, s, put("a", -1, "hook"))
	testproc.Eventually(t, holding.Load)
	vouched := redis.Do(t, "hget", "cacher:v1:{test/0}:meta", "reachedUntil")
	redis.AwaitTime(t, vouched)
	do(t, s, put("b", time.Hour, ""))
	assert.Empty(t, log.take())
}

func TestWithAGraceLiveItemsCanBeReadFromARedisThatTakesNoWrites(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	s := open(t, store.Config{Interval: time.Hour}, redisstore.Options{URL: redis.URL(), Grace: time.Minute, TestClock: clk})
	do(t, s, put("a", time.Hour, ""))
	redis.Do(t, "hset", "cacher:v1:{test/0}:meta", "reachedUntil", "1")
	redis.Do(t, "config", "set", "min-replicas-to-write", "1")
	assert.True(t, do(t, s, store.Op{Key: "a"})[0].Found)
}
