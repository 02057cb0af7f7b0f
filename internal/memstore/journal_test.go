package memstore

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"maps"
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

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

const tick = 100 * time.Millisecond

// rig is a store with a journal on a simulated disk. It needs a synctest bubble.
type rig struct {
	*Store
	t     *testing.T
	disk  *simdisk.Disk
	clock *clocktest.Clock
	sync  atomic.Pointer[func() error] // stands before each sync of a file, if set
}

func configFor(strategy policies.Strategy) store.Config {
	return store.Config{
		Slots: 6, MaxBytes: 1 << 20, Strategy: strategy, Interval: tick, Hooks: store.Hooks{OnTimeout: "all"},
		Events: events.Limits{Count: 20, Bytes: 1 << 20}, MaxPending: 8, MaxPendingBytes: 1 << 20,
		Dropped: func(_, _ string) {}, NoRoom: func(_, _ string) {},
	}
}

func openRig(t *testing.T, config store.Config, disk *simdisk.Disk, clk *clocktest.Clock) *rig {
	s, err := New(config, clk)
	require.NoError(t, err)
	r := &rig{Store: s, t: t, disk: disk, clock: clk}
	disk.Before = func(call simdisk.Call) error {
		if before := r.sync.Load(); before != nil && call.Op == "sync" {
			return (*before)()
		}
		return nil
	}
	recovery, err := s.Recover(journal.Config{Dir: disk, Slack: 12_000, Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	draft := recovery.Draft
	if draft == nil {
		draft, err = s.NewDraft()
		require.NoError(t, err)
	}
	require.NoError(t, recovery.Start(draft))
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

// state is everything that a crash must keep.
func (r *rig) state() (lines []string) {
	describe := func(e entry) string {
		o := e.Value
		return fmt.Sprintf("%q %q %q %v %v %v %x %d", e.Key, o.value().Data, o.value().ContentType, e.Deadline.UTC(), o.ownTTL(), o.ownHooks(), o.id, o.version)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for e := range r.cache().Snapshot().All() {
		lines = append(lines, "item "+describe(e))
	}
	m := r.moment(true)
	sortLines(m.deliveries)
	for _, d := range m.deliveries {
		lines = append(lines, fmt.Sprintf("delivery %s %+v", describe(d.entry), d.savedDelivery))
	}
	for _, key := range slices.Sorted(maps.Keys(r.holds)) {
		h := r.holds[key]
		lines = append(lines, fmt.Sprint("hold ", key, h.saved(), h.version, h.waiting, h.failed))
	}
	for _, entry := range m.history.Entries {
		e := entry.Event
		lines = append(lines, fmt.Sprintf("event %v %s %q %q %q %v %s %s", entry.ID, e.Type, e.Key, e.Data, e.ContentType, e.Deadline.UTC(), e.Hook, e.Error))
	}
	return append(lines, fmt.Sprint(m.history.Before, m.lastVersion, r.reserved, r.cache().used))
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
		require.NoError(r.t, r.Save(&backup))
		r.advance(3 * tick)
		draft, _ := r.NewDraft()
		require.NoError(r.t, draft.Read(&backup, false))
		err = draft.Commit()
	case n < 13:
		page, _, _ := r.Deliveries(ctx, store.Query{Failed: n < 10, Limit: 5})
		if len(page) > 0 && n%3 == 0 {
			_, err = r.Discard(ctx, page[rnd.IntN(len(page))].ID)
		} else if len(page) > 0 {
			_, err = r.Retry(ctx, page[rnd.IntN(len(page))].ID)
		}
	case n < 50:
		claimed, _ := r.Claim(ctx, 2, nil)
		slices.SortStableFunc(claimed, func(a, b store.Delivery) int { return cmp.Compare(a.Hook, b.Hook) })
		for _, d := range claimed {
			require.NoError(r.t, r.Settle(ctx, d, []store.Outcome{
				{}, {}, {Verdict: store.Verdict{TTL: 4 * tick}}, {Verdict: store.Verdict{TTL: tick, Keep: true}}, {Verdict: store.Verdict{TTL: cacher.Forever}},
				{Failure: "later", RetryIn: 5 * tick}, {Failure: "gone"},
			}[rnd.IntN(7)]))
		}
	case n < 60:
		_, err = r.Do(ctx, randomOp(rnd), randomOp(rnd), randomOp(rnd))
	default:
		_, err = r.Do(ctx, randomOp(rnd))
	}
	require.NoError(r.t, err)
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
					require.Equal(t, r.state(), next.state(), "after change %d", i)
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
		first, err := r.Claim(t.Context(), 9, nil)
		require.NoError(t, err)
		for range 2 {
			next := openRig(t, r.config, disk, later)
			again, err := next.Claim(t.Context(), 9, nil)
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
				counts[next.cache().used.Items] = true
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
	e := newEntry("key", store.Value{Data: []byte("data"), ContentType: "a/b"}, 1, time.Second, store.Hooks{OnTimeout: "h"})
	e.Deadline = clocktest.New().Now()
	d := savedDelivery{ID: "id", Type: events.Timeout, Hook: "h"}
	var w encoder
	w.start(1, events.ID{})
	w.prewarm("name", "hash")
	w.item(itemRecord, e)
	w.touch(e)
	w.leave(e)
	w.event(events.ID{Seq: 1}, eventOf(events.Timeout, e), e.Value)
	w.delivery(e, d)
	w.update(d)
	w.hold("key", savedHold{id: e.Value.id, verdict: store.Verdict{TTL: time.Second}})
	f.Add(bytes.Clone(w.buf))
	w.forget(e, "id")
	w.endHold("key")
	w.tag(flushRecord)
	w.item(writeRecord, e)
	f.Add(w.buf)
	f.Fuzz(func(t *testing.T, entries []byte) {
		m := newImage()
		_ = m.replay(entries) // a salvage goes on with what it has
		clk := clocktest.New()
		s, err := New(configFor(policies.NoAdd), clk)
		require.NoError(t, err)
		defer s.Close()
		draft, err := s.NewDraft()
		require.NoError(t, err)
		m.fill(draft)
		if err := draft.Commit(); err != nil {
			require.ErrorIs(t, err, store.ErrFull)
			return
		}
		clk.Advance(time.Second)
		claimed, err := s.Claim(t.Context(), 100, nil)
		require.NoError(t, err)
		for _, d := range claimed {
			require.NoError(t, s.Settle(t.Context(), d, store.Outcome{Verdict: store.Verdict{TTL: time.Second}}))
		}
		again := newImage()
		for entry := range s.checkpoint(func() {}) {
			require.NoError(t, again.replay(entry))
		}
		require.Len(t, again.items, int(s.cache().used.Items))
		require.Len(t, again.deliveries, len(s.outbox.all))
	})
}
