package memstore

import (
	"iter"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// churn makes every kind of change: writes, kickouts, timeouts, renewals and flushes.
func churn(t *testing.T, s *Store, clk *clocktest.Clock, rnd *rand.Rand) {
	for range rnd.IntN(16) {
		op := store.Op{
			Kind: store.Put, Key: strconv.Itoa(rnd.IntN(10)), Delta: 1,
			Value: store.NewValue([]byte("1"), store.JSON), TTL: time.Duration(1+rnd.IntN(8)) * time.Second / 2,
		}
		switch n := rnd.IntN(100); {
		case n == 0:
			require.NoError(t, s.Flush(t.Context()))
		case n < 15:
			clk.Advance(700 * time.Millisecond)
		case n < 25:
			claimed, err := s.Claim(t.Context(), 2, nil)
			require.NoError(t, err)
			for _, d := range claimed {
				require.NoError(t, s.Settle(t.Context(), d, store.Outcome{Verdict: store.Verdict{TTL: op.TTL}}))
			}
		case n < 60:
			op.Kind = []store.Kind{store.Touch, store.Touch, store.Delete, store.Incr}[rnd.IntN(4)]
			fallthrough
		default:
			_, err := s.Do(t.Context(), op)
			require.NoError(t, err)
		}
	}
}

func TestAListingIsTheStoreAtItsEndWhateverChangedMeanwhile(t *testing.T) {
	clk, rnd := clocktest.New(), rand.New(rand.NewPCG(1, 2))
	s, err := New(store.Config{
		Slots: 6, MaxBytes: 1 << 20, Strategy: policies.LRU, Interval: time.Second, Hooks: store.Hooks{OnTimeout: "hook"},
		Events: events.Limits{Count: 10, Bytes: 1 << 20}, MaxPending: 1000, MaxPendingBytes: 1 << 20,
	}, clk)
	require.NoError(t, err)
	defer s.Close()

	start := func() func() {
		l := s.beginListing()
		churn(t, s, clk, rnd)
		copied := l.of.Snapshot()
		churn(t, s, clk, rnd)
		return func() {
			s.mu.Lock()
			got, want := s.endListing(l, copied), slices.Collect(s.cache().Snapshot().All())
			s.mu.Unlock()
			churn(t, s, clk, rnd)
			for _, got := range []iter.Seq[entry]{got, got} {
				require.Equal(t, want, slices.Collect(got))
			}
		}
	}
	for range 500 { // two at once, as a dump during a backup
		first, second := start(), start()
		first()
		second()
	}
	require.Empty(t, s.listings)
}
