package redisstore_test

import (
	"encoding/json"
	"errors"
	"flag"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/policies"
)

var writeGolden = flag.Bool("write-golden", false, "write the golden file of a new layout")

// golden returns a store on a Redis that holds a golden file, which maps each key to its DUMP.
// With -write-golden, fill makes the file first if there is none.
func golden(t *testing.T, path string, config store.Config, fill func(*redisstore.Store, *clocktest.Clock)) (*redisstore.Store, *clocktest.Clock) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	o := redisstore.Options{URL: redis.URL(), Shards: 2, TestClock: clk}
	raw, err := valkey.NewClient(valkey.ClientOption{InitAddress: []string{redis.Addr}, ForceSingleClient: true, DisableCache: true})
	require.NoError(t, err)
	defer raw.Close()
	dumps := map[string][]byte{}
	text, err := os.ReadFile(path)
	if *writeGolden && errors.Is(err, os.ErrNotExist) {
		fill(open(t, config, o), clk)
		for key := range strings.FieldsSeq(redis.Do(t, "keys", "*")) {
			dumps[key], err = raw.Do(t.Context(), raw.B().Dump().Key(key).Build()).AsBytes()
			require.NoError(t, err)
		}
		text, err = json.MarshalIndent(dumps, "", " ")
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, append(text, '\n'), 0o600))
		t.Skip("written")
	}
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &dumps))
	for key, dump := range dumps {
		require.NoError(t, raw.Do(t.Context(), raw.B().Restore().Key(key).Ttl(0).SerializedValue(string(dump)).Build()).Error())
	}
	return open(t, config, o), clk
}

func listed(t *testing.T, s store.Store, failed bool) (all []store.Delivery) {
	for q, more := (store.Query{Failed: failed, Limit: 3, Values: true}), true; more; more = q.Cursor != "" {
		page, next, err := s.Deliveries(t.Context(), q)
		require.NoError(t, err)
		require.LessOrEqual(t, len(page), 3)
		all, q.Cursor = append(all, page...), next
	}
	return all
}

func TestLayout1Opens(t *testing.T) {
	s, clk := golden(t, "testdata/layout1.json", store.Config{Slots: 100, Strategy: policies.LRU}, nil)
	start := clk.Now()
	clk.Advance(2 * time.Second)
	for key, deadline := range map[string]time.Time{"forever": {}, "d": {}, "hour": start.Add(time.Hour)} {
		item := do(t, s, store.Op{Key: key})[0].Item
		assert.Equal(t, put(key, 0, "").Value, item.Value)
		assert.True(t, deadline.Equal(item.Deadline), key)
	}
	reader, err := s.Subscribe(t.Context(), "0-0.0-0")
	require.NoError(t, err)
	e, _, _ := reader.Next()
	assert.Equal(t, "of held", string(e.Data))
	require.Len(t, listed(t, s, false), 1)
	assert.Equal(t, "held", listed(t, s, false)[0].Event.Key)
	claimed := claim(t, s)
	require.NoError(t, storetest.Settle(t.Context(), s, claimed[0], store.Outcome{Verdict: store.Verdict{TTL: time.Minute}}))
	assert.ElementsMatch(t, []string{"forever", "hour", "held", "d"}, keys(t, s))
	assert.Empty(t, listed(t, s, false))

	old := do(t, s, store.Op{Key: "hour"})[0].Item.Version
	rewrite := put("hour", time.Hour, "")
	rewrite.If.Version = old
	assert.Positive(t, old)
	assert.Greater(t, do(t, s, rewrite)[0].Item.Version, old)
}

func TestLayout11Opens(t *testing.T) {
	renew := store.Outcome{Verdict: store.Verdict{TTL: time.Minute}}
	s, clk := golden(t, "testdata/layout1.1.json", store.Config{Slots: 100}, func(s *redisstore.Store, clk *clocktest.Clock) {
		do(t, s, put("renewed", time.Second, "hook"), put("failed", time.Second, "hook"), put("held", 2*time.Second, "hook"))
		clk.Advance(time.Second)
		for _, d := range listed(t, s, false) {
			require.NoError(t, storetest.Settle(t.Context(), s, d, map[string]store.Outcome{"renewed": renew, "failed": {Kind: store.GiveUp, Failure: "down"}}[d.Event.Key]))
		}
		clk.Advance(time.Second)
	})
	written := uint64(clk.Now().UnixMicro())
	clk.Advance(2 * time.Second)
	info := infoOf(t, s)
	room := store.Cost("renewed", put("renewed", 0, "").Value) + store.Cost("held", put("held", 0, "").Value)
	assert.Equal(t, store.Info{Items: 1, Expiring: 1, Bytes: room, Pending: 1, Failed: 1, Timeouts: 3}, info)
	failed := listed(t, s, true)[0]
	assert.Equal(t, []any{"of failed", "down", 1}, []any{string(failed.Event.Data), failed.Error, failed.Attempts})
	_, err := s.Retry(t.Context(), failed.ID)
	require.NoError(t, err)
	for _, d := range listed(t, s, false) {
		require.NoError(t, storetest.Settle(t.Context(), s, d, renew))
	}
	for _, key := range []string{"renewed", "failed", "held"} {
		item := do(t, s, store.Op{Key: key})[0].Item
		assert.Equal(t, "of "+key, string(item.Data))
		assert.InDelta(t, written, item.Version, 2, "it keeps the version of its write")
	}
}

func TestLayout12Opens(t *testing.T) {
	s, clk := golden(t, "testdata/layout1.2.json", program, func(s *redisstore.Store, clk *clocktest.Clock) {
		do(t, s, put("running", time.Second, ""), put("failing", time.Second, ""), put("waiting", time.Second, ""))
		clk.Advance(time.Second)
		claimed := claim(t, s)
		for _, d := range claimed {
			outcomes := map[string]store.Outcome{"running": {Kind: store.Extend}, "failing": {Kind: store.Retry, Failure: "down", RetryIn: time.Hour}, "waiting": {Kind: store.Unsent}}
			require.NoError(t, storetest.Settle(t.Context(), s, d, outcomes[d.Event.Key]))
		}
	})
	clk.Advance(2 * time.Second)
	info := infoOf(t, s)
	assert.Equal(t, []int{3, 1}, []int{info.Pending, info.Failing})
	for key, want := range map[string]string{"running": "", "failing": "of failing", "waiting": "of waiting"} {
		assert.Equal(t, want, string(do(t, s, store.Op{Kind: store.Cancel, Key: key})[0].Item.Data))
	}
	clk.Advance(time.Minute)
	claimed := claim(t, s)
	require.Len(t, claimed, 1)
	assert.Equal(t, "of running", string(claimed[0].Event.Data))
}

func TestLayout12OpensWithAClaimedItem(t *testing.T) {
	s, clk := golden(t, "testdata/layout1.2-claimed.json", program, func(s *redisstore.Store, clk *clocktest.Clock) {
		do(t, s, put("claimed", time.Second, ""))
		clk.Advance(time.Second)
		require.Len(t, claim(t, s), 1)
	})
	clk.Advance(time.Minute)
	assert.Empty(t, claim(t, s))
	clk.Advance(time.Second)
	claimed := claim(t, s)
	require.Len(t, claimed, 1)
	assert.Equal(t, "of claimed", string(claimed[0].Event.Data))
}

func TestLayout13Opens(t *testing.T) {
	s, clk := golden(t, "testdata/layout1.3.json", program, func(s *redisstore.Store, clk *clocktest.Clock) {
		do(t, s, put("held", time.Second, ""))
		clk.Advance(time.Second)
		require.NoError(t, storetest.Settle(t.Context(), s, claim(t, s)[0], store.Outcome{Kind: store.Retry, Failure: "down", RetryIn: time.Hour}))
		for _, data := range []string{"running", "second", "overdue"} {
			op := put("a", -1, "own")
			op.Value = store.NewValue([]byte(data), store.Text)
			do(t, s, op)
		}
		clk.Advance(time.Second)
		require.Len(t, claim(t, s), 1)
	})
	clk.Advance(2 * time.Minute)
	for _, want := range []string{"running", "second", "overdue"} {
		claimed := claim(t, s)
		require.Len(t, claimed, 1)
		assert.Equal(t, want, string(claimed[0].Event.Data))
		require.NoError(t, storetest.Settle(t.Context(), s, claimed[0], store.Outcome{}))
	}
	assert.Len(t, listed(t, s, false), 4, "three of the webhook, and the retry")
	page, err := s.Objects(t.Context(), store.ObjectQuery{Prefix: "held", Limit: 10, Whole: true})
	require.NoError(t, err)
	require.Len(t, page.Objects, 1)
	assert.True(t, page.Objects[0].Overdue)
}

func TestAProcessStopsWhenTheLayoutIsNoLongerItsOwn(t *testing.T) {
	redis, clk, log := testproc.StartRedis(t), clocktest.New(), new(strings.Builder)
	s := open(t, program, redisstore.Options{URL: redis.URL(), Shards: 2, TestClock: clk, Logger: slog.New(slog.NewTextHandler(log, nil))})
	do(t, s, put("a", 5*time.Second, "")) // in the second shard
	redis.Do(t, "hset", "cacher:v1:{test/0}:meta", "layout", "2")
	clk.Advance(time.Minute)
	const cause = "now has layout 2, and this process knows only layout 1"
	for _, op := range []store.Op{{Key: "a"}, put("a", time.Second, ""), {Kind: store.Touch, Key: "a"}} {
		_, err := s.Do(t.Context(), op)
		require.ErrorIs(t, err, store.ErrUnavailable)
		require.ErrorContains(t, err, cause)
	}
	assert.Empty(t, claim(t, s))
	assert.Equal(t, 1, strings.Count(log.String(), cause))
}

func TestAHoldOfAnEarlierReleaseStillWaitsForItsSecondVerdict(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	s := open(t, store.Config{Hooks: store.Hooks{OnTimeout: "shared"}}, redisstore.Options{URL: redis.URL(), TestClock: clk})
	do(t, s, put("a", time.Second, "own"))
	clk.Advance(time.Second)
	redis.Do(t, "eval", `local hold = cmsgpack.unpack(redis.call('HGET', KEYS[1], 'a')) hold.ids = nil redis.call('HSET', KEYS[1], 'a', cmsgpack.pack(hold))`,
		"1", "cacher:v1:{test/0}:holds")
	pending := listed(t, s, false)
	require.NoError(t, storetest.Settle(t.Context(), s, pending[1], store.Outcome{Verdict: store.Verdict{TTL: time.Minute}}))
	assert.Empty(t, keys(t, s))
	require.NoError(t, storetest.Settle(t.Context(), s, pending[0], store.Outcome{}))
	assert.Equal(t, []string{"a"}, keys(t, s))
}

func TestDeliveriesAreFoundInEveryShard(t *testing.T) {
	clk := clocktest.New()
	s := open(t, store.Config{}, redisstore.Options{URL: testproc.StartRedis(t).URL(), Shards: 5, TestClock: clk})
	for i := range 20 {
		do(t, s, put(strconv.Itoa(i), time.Second, "hook"))
	}
	clk.Advance(time.Second)
	var ids []string
	for _, d := range listed(t, s, false) {
		require.NoError(t, storetest.Settle(t.Context(), s, d, store.Outcome{Kind: store.GiveUp, Failure: "down"}))
		ids = append(ids, d.ID)
	}
	require.Len(t, listed(t, s, true), 20)
	found, err := s.Retry(t.Context(), ids...)
	require.NoError(t, err)
	assert.Equal(t, 20, found)
	for _, id := range ids {
		was, err := s.Discard(t.Context(), id)
		require.NoError(t, err)
		assert.True(t, was)
	}
	assert.Empty(t, listed(t, s, false))
}

func TestRoomComesBackWhenAProcessOfLayout1HasEndedAHold(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	s := open(t, store.Config{Slots: 2}, redisstore.Options{URL: redis.URL(), TestClock: clk})
	do(t, s, put("ended", time.Second, "hook"), put("held", time.Second, "hook"))
	clk.Advance(time.Second)
	redis.Do(t, "hdel", "cacher:v1:{test/0}:holds", "ended")
	clk.Advance(time.Second)
	results := do(t, s, put("a", time.Hour, ""), put("b", time.Hour, ""))
	require.NoError(t, results[0].Err)
	require.ErrorIs(t, results[1].Err, store.ErrFull)
}

func TestTheSameTimeoutHasTheSameIDWhereverItIsFiredAndNoOtherHas(t *testing.T) {
	config := store.Config{Hooks: store.Hooks{OnTimeout: "shared"}}
	var seen [2][]string
	for i := range seen { // a primary, and its replica after a failover
		clk := clocktest.New()
		s := open(t, config, redisstore.Options{URL: testproc.StartRedis(t).URL(), TestClock: clk})
		do(t, s, put("a", time.Second, "own"), put("b", time.Second, "own"))
		if i == 1 {
			do(t, s, put("unrelated", -1, ""))
		}
		clk.Advance(time.Second)
		first := listed(t, s, false)[0]
		for range 2 { // with the same version, and on a clock that stands still the same deadline
			require.NoError(t, storetest.Settle(t.Context(), s, first, store.Outcome{Verdict: store.Verdict{TTL: time.Second}}))
			do(t, s, store.Op{Kind: store.Touch, Key: "a", TTL: -1}, store.Op{Kind: store.Delete, Key: "a", If: store.Condition{Version: 1}})
			first = listed(t, s, false)[1]
		}
		for _, d := range listed(t, s, false) {
			if d.Event.Key != "unrelated" {
				seen[i] = append(seen[i], d.ID)
			}
		}
	}
	assert.Equal(t, seen[0], seen[1])
	assert.Len(t, slices.Compact(slices.Sorted(slices.Values(seen[0]))), 6)
}
