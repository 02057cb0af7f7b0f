package state

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/policies"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// churn makes every kind of change: writes, kickouts, timeouts, renewals and flushes.
func churn(t *testing.T, s *State, clk *clocktest.Clock, rnd *rand.Rand) {
	for range rnd.IntN(16) {
		op := store.Op{
			Kind: store.Put, Key: strconv.Itoa(rnd.IntN(10)), Delta: 1,
			Value: store.NewValue([]byte("1"), store.JSON), TTL: time.Duration(1+rnd.IntN(8)) * time.Second / 2,
		}
		switch n := rnd.IntN(100); {
		case n == 0:
			empty, err := s.NewTable(&Snapshot{}, 0)
			require.NoError(t, err)
			s.Replace(empty)
		case n < 15:
			clk.Advance(700 * time.Millisecond)
		case n < 25:
			for _, d := range s.Claim(storetest.UpTo(2)) {
				s.Settle(d.ID, store.Outcome{Verdict: store.Verdict{TTL: op.TTL}})
			}
		case n < 60:
			op.Kind = []store.Kind{store.Touch, store.Touch, store.Delete, store.Incr}[rnd.IntN(4)]
			fallthrough
		default:
			require.NoError(t, s.Do(op).Err)
		}
	}
}

func described(entries iter.Seq[object.Entry]) (all []string) {
	for e := range entries {
		all = append(all, fmt.Sprint(e.Key, e.Value.ID, e.Value.Version, e.Value.TTL(), e.Value.Hooks(), string(e.Value.Value().Data), e.Deadline.UTC()))
	}
	return all
}

func TestACopyIsTheTableAtItsEndWhateverChangedMeanwhile(t *testing.T) {
	clk, rnd := clocktest.New(), rand.New(rand.NewPCG(1, 2))
	s, err := New(Config{Clock: clk, Record: func(Change) {}, Run: func(fn func()) { fn() }, MayFire: func(object.Entry) bool { return true }, Config: store.Config{
		Slots: 6, MaxBytes: 1 << 20, Strategy: policies.LRU, Interval: time.Second, Hooks: store.Hooks{OnTimeout: "hook"},
		MaxPending: 1000, MaxPendingBytes: 1 << 20, Due: func() {},
	}})
	require.NoError(t, err)

	start := func() func() {
		c := s.BeginCopy()
		churn(t, s, clk, rnd)
		c.Take()
		churn(t, s, clk, rnd)
		return func() {
			got, want := s.EndCopy(c), described(s.Table().Snapshot().All())
			churn(t, s, clk, rnd)
			for range 2 {
				require.Equal(t, want, described(got))
			}
		}
	}
	for range 500 { // two at once, as a dump during a backup
		first, second := start(), start()
		first()
		second()
	}
	require.Empty(t, s.copies)
}
