package redisstore_test

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/policies"
)

// logged is safe for concurrent use.
type logged struct {
	mu   sync.Mutex
	text string
}

func (l *logged) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *logged) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text += string(b)
	return len(b), nil
}

func (l *logged) take() (text string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	text, l.text = l.text, ""
	return text
}

// busyShard has something in every key that its kind of store uses.
type busyShard struct {
	*redisstore.Store
	t     *testing.T
	redis *testproc.Redis
	clock *clocktest.Clock
	log   logged
}

var shardKinds = map[string]store.Config{
	"program": {Program: true, Hooks: store.Hooks{OnTimeout: store.Callback}},
	"server":  {Strategy: policies.LRU, Hooks: store.Hooks{OnTimeout: "hook"}},
}

func newBusyShard(t *testing.T, config store.Config) *busyShard {
	b := &busyShard{t: t, redis: testproc.StartRedis(t), clock: clocktest.New()}
	b.Store = open(t, config, redisstore.Options{URL: b.redis.URL(), TestClock: b.clock, Logger: b.log.logger(), Timeout: testproc.Patience})
	outcomes := map[string]store.Outcome{
		"retrying": {Kind: store.Retry, Failure: "down", RetryIn: 30 * time.Second}, "extended": {Kind: store.Extend},
		"renewed": {Verdict: store.Verdict{TTL: 40 * time.Second}},
	}
	if !config.Program {
		outcomes["failed"] = store.Outcome{Kind: store.GiveUp, Failure: "gone"}
	}
	for key := range outcomes {
		do(t, b, put(key, time.Second, ""))
	}
	do(t, b, put("claimed", time.Second, ""), put("live", 50*time.Second, ""), put("forever", cacher.Forever, ""))
	b.clock.Advance(time.Second)
	_, _, err := b.Deliveries(t.Context(), store.Query{Limit: 2}) // which files some that a program would claim in place
	require.NoError(t, err)
	for _, d := range b.claim() {
		if outcome, answered := outcomes[d.Event.Key]; answered {
			require.NoError(t, storetest.Settle(t.Context(), b, d, outcome))
		}
	}
	b.clock.Advance(time.Second)
	require.Empty(t, b.log.take())
	return b
}

func (b *busyShard) claim() []store.Delivery {
	claimed, err := b.Claim(b.t.Context(), storetest.UpTo(1000))
	require.NoError(b.t, err)
	return claimed
}

// drain lets everything time out, and returns the keys that did. Nothing must be left then.
func (b *busyShard) drain() (keys []string) {
	failed, _, err := b.Deliveries(b.t.Context(), store.Query{Failed: true, Limit: 100})
	require.NoError(b.t, err)
	for _, d := range failed {
		_, err := b.Retry(b.t.Context(), d.ID)
		require.NoError(b.t, err)
	}
	b.clock.Advance(70 * time.Second)
	for _, d := range b.claim() {
		keys = append(keys, d.Event.Key)
		require.NoError(b.t, storetest.Settle(b.t.Context(), b, d, store.Outcome{}))
	}
	do(b.t, b, store.Op{Kind: store.Delete, Key: "forever"})
	b.log.take()
	b.clock.Advance(15 * time.Second)
	assert.Empty(b.t, b.log.take())
	assert.Empty(b.t, b.redis.Leftovers(b.t))
	return keys
}

func TestWhicheverKeyIsLostThatIsLoggedAndTheRestGoesOn(t *testing.T) {
	testproc.Slow(t)
	for kind, config := range shardKinds {
		names := strings.Fields("items writes meta deadlines deliveries queue listing " + map[string]string{"program": "holds reserved", "server": "renewed events uses failed"}[kind])
		for _, name := range names {
			for _, writesFirst := range []bool{false, true} {
				t.Run(fmt.Sprint(kind, " ", name, " ", writesFirst), func(t *testing.T) {
					b := newBusyShard(t, config)
					var want []string
					for _, key := range []string{"claimed", "extended", "failed", "live", "renewed", "retrying"} {
						if home := homeOf(b, key); home != "" && home != name {
							want = append(want, key)
						}
					}
					require.Equal(t, "1", b.redis.Do(t, "del", "cacher:v1:{test/0}:"+name))
					if !writesFirst {
						b.clock.Advance(time.Second)
					}
					do(t, b, put("fresh", time.Second, ""))
					b.clock.Advance(2 * time.Second)
					log := b.log.take()
					assert.Contains(t, log, "lost="+name)
					assert.Equal(t, 1, strings.Count(log, "\n"), log)
					assert.ElementsMatch(t, append(want, "fresh"), b.drain())
				})
			}
		}
	}
}

// homeOf returns the one key that has an item's value.
func homeOf(b *busyShard, key string) string {
	for _, name := range []string{"items", "deliveries", "failed"} {
		if strings.Contains(b.redis.Do(b.t, "hvals", "cacher:v1:{test/0}:"+name), "of "+key) {
			return name
		}
	}
	return ""
}

func TestSeveralKeysMayBeLostAtOnceAndAtMaxmemory(t *testing.T) {
	testproc.Slow(t)
	for kind, config := range shardKinds {
		for _, names := range []string{"items writes deadlines uses", "deliveries queue listing", "meta items", "holds deliveries failed", "meta queue writes"} {
			t.Run(kind+" "+names, func(t *testing.T) {
				b := newBusyShard(t, config)
				for name := range strings.FieldsSeq(names) {
					b.redis.Do(t, "del", "cacher:v1:{test/0}:"+name)
				}
				do(t, b, put("fresh", time.Second, ""))
				b.redis.Do(t, "config", "set", "maxmemory", "1")
				b.clock.Advance(2 * time.Second)
				b.redis.Do(t, "config", "set", "maxmemory", "0")
				assert.Contains(t, b.log.take(), "REDIS HAS LOST A PART")
				assert.Contains(t, b.drain(), "fresh")
			})
		}
	}
}

func TestALargeShardIsMendedInStepsByWhicheverProcessComes(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	o := redisstore.Options{URL: redis.URL(), TestClock: clk, Timeout: testproc.Patience}
	s := open(t, store.Config{}, o)
	ops := []store.Op{sized("large", 5<<20, time.Hour, "")}
	for i := range 5000 {
		ops = append(ops, put(fmt.Sprint(i), time.Hour, ""))
	}
	do(t, s, ops...)
	before, err := s.Info(t.Context())
	require.NoError(t, err)
	s.Close()
	redis.Do(t, "del", "cacher:v1:{test/0}:deadlines", "cacher:v1:{test/0}:meta")
	s, calls := open(t, store.Config{}, o), scriptCalls(t, redis)
	clk.Advance(time.Second)
	after, err := s.Info(t.Context())
	require.NoError(t, err)
	assert.Equal(t, before, after)
	assert.Greater(t, scriptCalls(t, redis)-calls, 20)
}

func TestAScriptThatCrashesHasTheShardMended(t *testing.T) {
	b := newBusyShard(t, shardKinds["server"])
	queue := "cacher:v1:{test/0}:queue" // gets an entry without a delivery in the place of a real one, so the counts agree
	b.redis.Do(t, "zpopmin", queue)
	b.redis.Do(t, "zadd", queue, "0", "hook 00000000000000001 msg_none")
	b.clock.Advance(time.Second)
	_, err := b.Claim(t.Context(), storetest.UpTo(1))
	require.ErrorIs(t, err, store.ErrUnavailable)
	b.clock.Advance(time.Second)
	assert.Contains(t, b.log.take(), "lost=unknown")
	assert.Len(t, b.drain(), 6)
}

func TestEveryProcessSaysOnceThatAnEmptiedRedisHasLostItsTimeouts(t *testing.T) {
	for _, shards := range []int{1, 8} {
		redis, clk, logs := testproc.StartRedis(t), clocktest.New(), []*logged{{}, {}}
		var s store.Store
		for _, log := range logs {
			s = open(t, store.Config{}, redisstore.Options{URL: redis.URL(), Shards: shards, TestClock: clk, Logger: log.logger()})
		}
		do(t, s, put("old", time.Hour, ""))
		redis.Do(t, "flushall")
		do(t, s, put("new", time.Hour, ""))
		clk.Advance(20 * time.Second)
		for _, log := range logs {
			text := log.take()
			assert.Contains(t, text, "THE TIMEOUTS THAT IT HELD ARE GONE")
			assert.Equal(t, 1, strings.Count(text, "\n"), text)
		}
		assert.Equal(t, []string{"new"}, keys(t, s))
	}
}

func TestARedisThatComesBackFromAnOlderCopyIsLogged(t *testing.T) {
	dir, clk, log := t.TempDir(), clocktest.New(), new(logged)
	redis := testproc.StartRedis(t, "--dir", dir)
	s := open(t, store.Config{}, redisstore.Options{URL: redis.URL(), TestClock: clk, Logger: log.logger()})
	do(t, s, put("saved", time.Hour, ""))
	redis.Do(t, "save")
	do(t, s, put("lost", time.Hour, ""))
	clk.Advance(time.Second)
	redis.Kill()
	testproc.StartRedisAt(t, redis.Addr, "--dir", dir)
	clk.Advance(3 * time.Second)
	assert.Contains(t, log.take(), "LOST ITS LATEST WRITES")
}
