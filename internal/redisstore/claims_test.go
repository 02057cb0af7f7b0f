package redisstore_test

import (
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

var program = store.Config{Hooks: store.Hooks{OnTimeout: store.Callback}, Program: true}

func claim(t *testing.T, s store.Store) []store.Delivery {
	claimed, err := s.Claim(t.Context(), storetest.UpTo(10))
	require.NoError(t, err)
	return claimed
}

// claimedItem returns a program that has claimed the item "a", for which no delivery is filed yet.
func claimedItem(t *testing.T) (*redisstore.Store, store.Delivery, redisstore.Options, *clocktest.Clock) {
	clk := clocktest.New()
	o := redisstore.Options{URL: testproc.StartRedis(t).URL(), TestClock: clk}
	s := open(t, program, o)
	do(t, s, put("a", time.Second, ""))
	clk.Advance(time.Second)
	claimed := claim(t, s)
	require.Len(t, claimed, 1)
	require.Equal(t, store.Info{Pending: 1, Timeouts: 1, Bytes: store.Cost("a", put("a", 0, "").Value)}, infoOf(t, s))
	return s, claimed[0], o, clk
}

func infoOf(t *testing.T, s store.Store) store.Info {
	info, err := s.Info(t.Context())
	require.NoError(t, err)
	info.Lag = 0
	return info
}

func TestAClaimThatSucceedsLeavesNothing(t *testing.T) {
	s, d, _, clk := claimedItem(t)
	require.NoError(t, storetest.Settle(t.Context(), s, d, store.Outcome{}))
	assert.Equal(t, store.Info{Timeouts: 1}, infoOf(t, s))
	clk.Advance(time.Hour)
	assert.Empty(t, claim(t, s))
}

func TestAClaimedItemStaysGoneWhenTheClockGoesBack(t *testing.T) {
	for name, ops := range map[string][]store.Op{
		"get":            {{Key: "a"}},
		"get in a batch": {{Key: "a"}, put("b", time.Hour, "")},
		"touch":          {{Kind: store.Touch, Key: "a", TTL: time.Hour}},
		"cancel":         {{Kind: store.Cancel, Key: "a"}},
		"put":            {put("a", time.Hour, "")},
	} {
		t.Run(name, func(t *testing.T) {
			s, d, o, clk := claimedItem(t)
			o.TestClock = clocktest.New()
			earlier := open(t, program, o)
			assert.Empty(t, keys(t, earlier))
			result := do(t, earlier, ops...)[0]
			require.NoError(t, result.Err)
			assert.False(t, result.Found)

			assert.Empty(t, claim(t, s), "the claim lasts")
			clk.Advance(time.Minute)
			again := claim(t, s)
			require.Len(t, again, 1)
			assert.Equal(t, []string{d.ID, "of a"}, []string{again[0].ID, string(again[0].Event.Data)})
		})
	}
}

func TestAFlushKeepsAClaimedTimeout(t *testing.T) {
	s, d, _, clk := claimedItem(t)
	require.NoError(t, s.Flush(t.Context()))
	assert.Empty(t, claim(t, s))
	clk.Advance(time.Minute)
	again := claim(t, s)
	require.Len(t, again, 1)
	assert.Equal(t, d.ID, again[0].ID)
}

func TestAClaimThatWasTakenOverCannotEndTheTimeout(t *testing.T) {
	s, d, _, clk := claimedItem(t)
	clk.Advance(time.Minute)
	again := claim(t, s)
	require.Len(t, again, 1)
	assert.Equal(t, d.ID, again[0].ID)

	require.ErrorIs(t, storetest.Settle(t.Context(), s, d, store.Outcome{}), store.ErrLost)
	require.NoError(t, storetest.Settle(t.Context(), s, again[0], store.Outcome{Verdict: store.Verdict{TTL: time.Hour}}))
	assert.Equal(t, []string{"a"}, keys(t, s))
}

func TestALaterItemOfAKeyWaitsForTheClaimOnTheEarlierOne(t *testing.T) {
	s, first, _, clk := claimedItem(t)
	do(t, s, put("a", -1, ""))
	clk.Advance(time.Second)
	assert.Empty(t, claim(t, s))

	require.NoError(t, storetest.Settle(t.Context(), s, first, store.Outcome{}))
	second := claim(t, s)
	require.Len(t, second, 1)
	assert.NotEqual(t, first.ID, second[0].ID)
	require.NoError(t, storetest.Settle(t.Context(), s, first, store.Outcome{}), "a repeated answer")
	assert.Equal(t, 1, infoOf(t, s).Pending)
	require.NoError(t, storetest.Settle(t.Context(), s, second[0], store.Outcome{}))
	assert.Equal(t, store.Info{Timeouts: 2}, infoOf(t, s))
}

func TestAClaimedItemsOwnWebhookIsStillCalled(t *testing.T) {
	clk := clocktest.New()
	s := open(t, program, redisstore.Options{URL: testproc.StartRedis(t).URL(), TestClock: clk})
	do(t, s, put("a", time.Second, "own"))
	clk.Advance(time.Second)
	require.NoError(t, storetest.Settle(t.Context(), s, claim(t, s)[0], store.Outcome{}))
	left := listed(t, s, false)
	require.Len(t, left, 1)
	assert.Equal(t, "own", left[0].Hook)
}

func TestAWatchingServerLeavesAProgramsTimeoutsWhereTheyAre(t *testing.T) {
	redis, clk := testproc.StartRedis(t), clocktest.New()
	o := redisstore.Options{URL: redis.URL(), TestClock: clk}
	server, s := open(t, store.Config{Hooks: program.Hooks}, o), open(t, program, o)
	reader, err := server.Subscribe(t.Context(), "")
	require.NoError(t, err)
	filed := func() string { return redis.Do(t, "hlen", "cacher:v1:{test/0}:deliveries") }
	assert.Empty(t, claim(t, s))
	do(t, s, put("a", 3*time.Second, ""))
	for _, verdict := range []store.Verdict{{TTL: time.Second}, {}} {
		clk.Advance(time.Minute)
		assert.Equal(t, store.Total{Pending: 1}, totalOf(t, server))
		claimed := claim(t, s)
		require.Len(t, claimed, 1)
		assert.Equal(t, "0", filed())
		require.NoError(t, storetest.Settle(t.Context(), s, claimed[0], store.Outcome{Verdict: verdict}))
		assert.Empty(t, claim(t, s))
	}

	do(t, s, put("b", time.Second, ""))
	s.Close()
	clk.Advance(6 * time.Second)
	assert.Equal(t, "1", filed(), "no program will come")
	var heard []string
	for e, gap, _ := reader.Next(); e != nil; e, gap, _ = reader.Next() {
		heard = append(heard, e.Key)
		assert.False(t, gap)
	}
	assert.Equal(t, []string{"a", "a", "b"}, heard)
}

func totalOf(t *testing.T, s store.Store) store.Total {
	totals, err := s.Totals(t.Context())
	require.NoError(t, err)
	return totals[store.Callback]
}
