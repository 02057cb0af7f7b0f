package memstore

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore/codec"
	"github.com/cacherkit/cacherkit/internal/memstore/object"
	"github.com/cacherkit/cacherkit/internal/memstore/state"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/policies"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const tick, slack = 100 * time.Millisecond, 12_000

// rig is a store with a journal on a simulated disk. It needs a synctest bubble.
type rig struct {
	*Store
	t      *testing.T
	config store.Config
	due    atomic.Bool
	disk   *simdisk.Disk
	clock  *clocktest.Clock
	sync   atomic.Pointer[func() error] // stands before each sync of a file, if set
}

func configFor(strategy policies.Strategy) store.Config {
	return store.Config{
		Slots: 6, MaxBytes: 1 << 20, Strategy: strategy, Interval: tick, Hooks: store.Hooks{OnTimeout: "all"},
		Events: events.Limits{Count: 20, Bytes: 1 << 20}, MaxPending: 8, MaxPendingBytes: 1 << 20,
		Dropped: func(_, _ string) {}, NoRoom: func(_, _ string) {}, Due: func() {},
	}
}

func openRig(t *testing.T, config store.Config, disk *simdisk.Disk, clk *clocktest.Clock) *rig {
	r := &rig{t: t, disk: disk, clock: clk, config: config}
	config.Due = func() { r.due.Store(true) }
	disk.Before(func(call simdisk.Call) error {
		if before := r.sync.Load(); before != nil && call.Op == "sync" {
			return (*before)()
		}
		return nil
	})
	s, recovered, err := Open(Config{config, Options{Journal: journal.Config{Dir: disk, Slack: slack}}, clk, slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	r.Store = s
	require.NoError(t, s.Start(recovered.Snapshot, false))
	return r
}

func withRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := openRig(t, configFor(policies.OldestFirst), simdisk.New(1), clocktest.New())
		defer r.Close()
		test(t, r)
	})
}

func (r *rig) beforeSync(fn func() error) { r.sync.Store(&fn) }

func (r *rig) advance(d time.Duration) {
	r.clock.Advance(d)
	synctest.Wait()
}

func put(key, data string, ttl time.Duration) store.Op {
	return store.Op{Kind: store.Put, Key: key, Value: store.NewValue([]byte(data), store.Text), TTL: ttl}
}

func (r *rig) must(ops ...store.Op) {
	results, err := r.Do(r.t.Context(), ops...)
	require.NoError(r.t, err)
	for _, result := range results {
		require.NoError(r.t, result.Err)
	}
}

// kept is everything that a crash must keep.
func (r *rig) kept() (lines []string) {
	describe := func(e object.Entry) string {
		o := e.Value
		return fmt.Sprintf("%q %q %q %v %v %v %x %d", e.Key, o.Value().Data, o.Value().ContentType, e.Deadline.UTC(), o.TTL(), o.Hooks(), o.ID, o.Version)
	}
	r.feed.Relax()
	var info store.Info
	s := r.snapshot(func() bool { info = r.state.Info(); return true })
	for e := range s.All {
		lines = append(lines, "item "+describe(e))
	}
	for _, d := range s.Deliveries {
		lines = append(lines, fmt.Sprint("delivery ", describe(d.Item), d.Label, d.Type, d.Error, d.State == state.Failed, d.Due.UTC(), d.Hold))
	}
	for _, entry := range s.Events.Entries {
		e := entry.Event
		lines = append(lines, fmt.Sprintf("event %v %s %q %q %q %v %s %s", entry.ID, e.Type, e.Key, e.Data, e.ContentType, e.Deadline.UTC(), e.Hook, e.Error))
	}
	return append(lines, fmt.Sprint(s.Events.Before, s.LastVersion, info.Bytes, r.state.Table().Size(), r.state.Table().HookBytes(), r.state.DeliveryBytes()))
}

func (r *rig) restore(value string, keys ...string) error {
	var items []store.Item
	for _, key := range keys {
		items = append(items, store.Item{Key: key, Value: store.NewValue([]byte(value), store.Text)})
	}
	return r.Restore(state.SnapshotOf(items, time.Hour, r.clock.Now()))
}

func randomOp(rnd *rand.Rand) store.Op {
	types := []string{store.JSON, "", "image/png", strings.Repeat("t", 256)}
	data := []string{"", "7", "\xff\x00", strings.Repeat("large", 60)}[rnd.IntN(4)]
	hooks := []string{"", "", "own", "all"}
	return store.Op{
		Kind: []store.Kind{store.Put, store.Put, store.Put, store.Touch, store.Delete, store.Incr, store.Get}[rnd.IntN(7)],
		Key:  strconv.Itoa(rnd.IntN(12)), Value: store.NewValue([]byte(data), types[rnd.IntN(4)]), Delta: 1, KeepDeadline: rnd.IntN(5) == 0,
		TTL:   []time.Duration{-1, tick, 3 * tick, 8 * tick, 20 * tick, cacher.Forever}[rnd.IntN(6)],
		Hooks: store.Hooks{OnTimeout: hooks[rnd.IntN(4)], OnKickout: hooks[rnd.IntN(4)]},
	}
}

// change makes a change of any kind.
func (r *rig) change(rnd *rand.Rand) {
	ctx := r.t.Context()
	var err error
	switch n := rnd.IntN(100); {
	case n == 0:
		err = r.Flush(ctx)
	case n < 3:
		var backup bytes.Buffer
		require.NoError(r.t, r.Backup(&backup))
		r.advance(3 * tick)
		snapshot, readErr := r.ReadBackup(&backup)
		require.NoError(r.t, readErr)
		err = r.Restore(snapshot)
	case n < 13:
		page, _, _ := r.Deliveries(ctx, store.Query{Failed: n < 10, Limit: 5})
		if len(page) > 0 && n%3 == 0 {
			_, err = r.Discard(ctx, page[rnd.IntN(len(page))].ID)
		} else if len(page) > 0 {
			_, err = r.Retry(ctx, page[rnd.IntN(len(page))].ID)
		}
	case n < 50:
		claimed, _ := r.Claim(ctx, storetest.UpTo(2))
		slices.SortStableFunc(claimed, func(a, b store.Delivery) int { return cmp.Compare(a.Hook, b.Hook) })
		for _, d := range claimed {
			require.NoError(r.t, storetest.Settle(ctx, r, d, []store.Outcome{
				{}, {}, {Verdict: store.Verdict{TTL: 4 * tick}}, {Verdict: store.Verdict{TTL: tick, Keep: true}}, {Verdict: store.Verdict{TTL: cacher.Forever}},
				{Kind: store.Retry, Failure: "later", RetryIn: 5 * tick}, {Kind: store.GiveUp, Failure: "gone"},
			}[rnd.IntN(7)]))
		}
	case n < 60:
		_, err = r.Do(ctx, randomOp(rnd), randomOp(rnd), randomOp(rnd))
	default:
		_, err = r.Do(ctx, randomOp(rnd))
	}
	require.NoError(r.t, err)
}

func (r *rig) sizeOfCheckpoint() (n int64) {
	for entry := range r.checkpoint(func() {}) {
		n += int64(len(entry))
	}
	return n
}

func TestAPowerLossKeepsTheWholeState(t *testing.T) {
	for _, strategy := range []policies.Strategy{policies.NoAdd, policies.OldestFirst, policies.LRU} {
		t.Run(strategy.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				rnd := rand.New(rand.NewPCG(1, 1))
				r := openRig(t, configFor(strategy), simdisk.New(1), clocktest.New())
				var compactions uint64
				for i := range 700 {
					r.change(rnd)
					r.advance(tick)
					next := openRig(t, r.config, r.disk.PowerLoss(), r.clock)
					assert.LessOrEqual(t, r.sizeOfCheckpoint(), r.essentialSize()+eventsSize(r.feed.Size())+40, "after change %d", i)
					require.Equal(t, r.kept(), next.kept(), "after change %d", i)
					if i%50 == 49 {
						compactions += r.JournalStatus().Compactions
						r, next = next, r
					}
					next.Close()
				}
				r.Close()
				assert.Positive(t, compactions)
			})
		})
	}
}

func TestWhatFellDueWhileTheServerWasDownTimesOutOnceInDeadlineOrder(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.must(put("late", "1", 2*time.Second), put("early", "2", time.Second))
		lastID := string(r.feed.Reader("").AppendID(nil))
		disk, later := r.disk.PowerLoss(), clocktest.New()
		later.Advance(time.Hour)
		r.advance(time.Hour)
		first, err := r.Claim(t.Context(), storetest.UpTo(9))
		require.NoError(t, err)
		for range 2 {
			next := openRig(t, r.config, disk, later)
			again, err := next.Claim(t.Context(), storetest.UpTo(9))
			require.NoError(t, err)
			require.Len(t, again, 2)
			assert.Equal(t, []string{first[0].ID, first[1].ID}, []string{again[0].ID, again[1].ID})
			assert.Equal(t, []string{"early", "late"}, heard(next.feed.Reader(lastID)))
			disk = disk.PowerLoss()
			next.Close()
		}
	})
}

func heard(reader *events.Reader) (keys []string) {
	for e, gap, _ := reader.Next(); e != nil || gap; e, gap, _ = reader.Next() {
		if gap {
			keys = append(keys, "gap")
		} else {
			keys = append(keys, e.Key)
		}
	}
	return keys
}

func TestABatchSurvivesWholeOrNotAtAll(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		counts := map[int64]bool{}
		r.beforeSync(func() error {
			for range 60 {
				next := openRig(t, r.config, r.disk.PowerLoss(), r.clock)
				counts[next.state.Table().Size().Items] = true
				next.Close()
			}
			return nil
		})
		r.must(put("a", "1", time.Hour), put("b", "2", time.Hour), put("c", "3", time.Hour))
		r.sync.Store(nil)
		assert.Equal(t, map[int64]bool{0: true, 3: true}, counts)
	})
}

func TestVersionsDoNotGoBackWithTheClock(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.advance(time.Hour)
		r.must(put("k", "1", time.Hour))
		given := r.Get("k").Item.Version
		require.NoError(t, r.Flush(t.Context()))
		for range 2 { // from the log, and from a checkpoint
			next := openRig(t, r.config, r.disk.PowerLoss(), clocktest.New())
			next.must(put("k", "2", time.Hour))
			assert.Greater(t, next.Get("k").Item.Version, given)
			next.Close()
			for r.JournalStatus().Compactions == 0 {
				require.NoError(t, r.Flush(t.Context()))
			}
			synctest.Wait()
		}
	})
}

func FuzzReplay(f *testing.F) {
	item := store.Item{Key: "key", Value: store.Value{Data: []byte("data"), ContentType: "a/b"}, Version: 1, Deadline: clocktest.New().Now()}
	c := state.Change{Item: object.New(item, time.Second, store.Hooks{OnTimeout: "h"}), Hold: &state.Hold{Verdict: store.Verdict{TTL: time.Second}}}
	c.Event, c.Delivery = state.EventOf(events.Timeout, c.Item), &state.Delivery{Label: state.Label{ID: "id", Hook: "h"}, Type: events.Timeout}
	var w codec.Encoder
	for entry := range codec.Checkpoint(&state.Snapshot{Sources: map[string]string{"name": "hash"}, Events: &events.History{}}) {
		w.Bytes = append(w.Bytes, entry...)
	}
	for _, c.Kind = range []state.Kind{
		state.Written, state.Touched, state.Left, state.Published, state.Filed, state.Postponed, state.Held, state.Forgotten, state.HoldEnded, state.Flushed,
	} {
		w.Add(c, events.ID{Seq: 1})
		f.Add(bytes.Clone(w.Bytes))
	}
	f.Fuzz(func(t *testing.T, entries []byte) {
		replay, clk := codec.NewReplay(), clocktest.New()
		_ = replay.Add(entries) // a salvage goes on with what it has
		s, _, err := Open(Config{Config: configFor(policies.NoAdd), Clock: clk})
		require.NoError(t, err)
		defer s.Close()
		if err := s.Start(replay.Snapshot(), false); err != nil {
			require.ErrorIs(t, err, store.ErrFull)
			return
		}
		clk.Advance(time.Second)
		claimed, err := s.Claim(t.Context(), storetest.UpTo(100))
		require.NoError(t, err)
		for _, d := range claimed {
			require.NoError(t, storetest.Settle(t.Context(), s, d, store.Outcome{Verdict: store.Verdict{TTL: time.Second}}))
		}
		replay = codec.NewReplay()
		for entry := range s.checkpoint(func() {}) {
			require.NoError(t, replay.Add(entry))
		}
		again, info := replay.Snapshot(), s.state.Info()
		require.Len(t, slices.Collect(again.All), int(s.state.Table().Size().Items))
		require.Len(t, again.Deliveries, info.Pending+info.Failed)
	})
}
