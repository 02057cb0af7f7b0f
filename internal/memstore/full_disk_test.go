package memstore

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/simdisk"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/internal/store/storetest"
	"github.com/cacherkit/cacherkit/policies"
)

var diskSeeds = flag.Int("seeds", 8, "how many random workloads fill a small disk")

// crammer keeps a small disk full with a random workload.
type crammer struct {
	*rig
	rnd      *rand.Rand
	capacity int64
	refused  int
	killed   atomic.Pointer[simdisk.Disk] // as a kill in the middle of a compaction left it
	failing  atomic.Bool                  // the next checkpoint is to fail
}

func (c *crammer) openOn(disk *simdisk.Disk, config store.Config, clk *clocktest.Clock) {
	disk.SetCapacity(c.capacity)
	c.rig = openRig(c.t, config, disk, clk)
	synctest.Wait()
	disk.Before(func(call simdisk.Call) error {
		if call.Op == "rename" && call.Name == "checkpoint.spare" {
			if c.killed.Store(disk.Kill()); c.failing.Swap(false) {
				return syscall.EIO
			}
		}
		return nil
	})
}

func (c *crammer) value() store.Value {
	return store.NewValue(make([]byte, []int{0, 10, 100, 100, 100, 600, 3000}[c.rnd.IntN(7)]), store.Text)
}

func (c *crammer) write() {
	op := store.Op{
		Kind: []store.Kind{store.Put, store.Put, store.Put, store.Touch, store.Cancel}[c.rnd.IntN(5)], Key: strconv.Itoa(c.rnd.IntN(400)),
		TTL: time.Duration(1+c.rnd.IntN(60)) * tick,
	}
	if op.Kind == store.Put {
		op.Value, op.Hooks.OnTimeout = c.value(), []string{"", "own"}[c.rnd.IntN(2)]
	}
	if c.config.Program && op.Kind == store.Put {
		op.Hooks.OnTimeout = store.Callback
	} else if !c.config.Program && op.Kind == store.Cancel {
		op.Kind = store.Delete
	}
	live := c.Get(op.Key).Found
	if _, err := c.Do(c.t.Context(), op); errors.Is(err, store.ErrDiskFull) && (op.Kind == store.Put || op.Kind == store.Delete && !live) {
		c.refused++
	} else {
		require.NoError(c.t, err, "kind %d", op.Kind)
	}
}

func (c *crammer) answer() {
	claimed, err := c.Claim(c.t.Context(), storetest.UpTo(8))
	require.NoError(c.t, err)
	var answers []*store.Answer
	for _, d := range claimed {
		outcomes := []store.Outcome{
			{}, {Verdict: store.Verdict{TTL: tick}}, {Verdict: store.Verdict{TTL: time.Second}},
			{Kind: store.Retry, RetryIn: time.Second, Failure: strings.Repeat("e", c.rnd.IntN(1000))}, {Kind: store.GiveUp, Failure: "gone"},
		}
		if value := c.value(); c.config.Program {
			outcomes[4] = store.Outcome{Verdict: store.Verdict{TTL: time.Second, Value: &value}}
		}
		answers = append(answers, &store.Answer{Delivery: d, Outcome: outcomes[c.rnd.IntN(5)]})
	}
	_, err = c.Claim(c.t.Context(), nil, answers...)
	require.NoError(c.t, err)
}

// drain lets every timeout succeed, and requires that none is left waiting.
func (c *crammer) drain() {
	for idle := 0; ; idle++ {
		c.advance(time.Second)
		failed, _, err := c.Deliveries(c.t.Context(), store.Query{Failed: true, Limit: 1000})
		require.NoError(c.t, err)
		for _, d := range failed {
			_, err := c.Retry(c.t.Context(), d.ID)
			require.NoError(c.t, err)
		}
		claimed, err := c.Claim(c.t.Context(), storetest.UpTo(1000))
		require.NoError(c.t, err)
		for _, d := range claimed {
			require.NoError(c.t, storetest.Settle(c.t.Context(), c, d, store.Outcome{}))
			idle = 0
		}
		if info, _ := c.Info(c.t.Context()); info.Pending+info.Failed == 0 && c.state.Table().Size().Items == 0 {
			return
		}
		require.Less(c.t, idle, 10)
	}
}

func TestOnASmallDiskOnlyWritesThatAddAreRefusedAndEverythingTimesOut(t *testing.T) {
	for seed := range uint64(*diskSeeds) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				config := configFor(policies.NoAdd)
				config.Slots, config.MaxPending, config.Events = 0, 10_000, events.Limits{Count: 10_000, Bytes: 1 << 30}
				if config.Program = seed%2 == 0; config.Program {
					config.Hooks.OnTimeout = store.Callback
				}
				c := &crammer{rig: &rig{t: t}, rnd: rand.New(rand.NewPCG(seed, 0))}
				c.capacity = 20_000 + c.rnd.Int64N(40_000)
				c.openOn(simdisk.New(seed), config, clocktest.New())
				defer func() { c.Close() }()
				for range 1500 {
					switch n := c.rnd.IntN(1000); {
					case n < 750:
						c.write()
					case n < 870:
						c.answer()
					case n < 990:
						c.advance(tick)
					case n < 995:
						c.failing.Store(true)
						c.journal.Compact()
						synctest.Wait()
						c.failing.Store(false)
						c.advance(time.Second)
					case c.killed.Load() != nil:
						c.Close()
						c.openOn(c.killed.Swap(nil), config, c.clock)
					}
					synctest.Wait()
					require.NoError(t, c.journal.Err())
					require.LessOrEqual(t, c.essentialSize(), c.journal.Covered()+slack/64, "the sum, of which a kill may have taken a little of the reserve")
				}
				assert.Positive(t, c.refused)
				c.drain()
				c.must(put("again", strings.Repeat("x", 2000), time.Hour))
			})
		})
	}
}

func TestOnAFullDiskAValueMayBeReplacedByOneOfItsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := onSmallVolume(t, simdisk.New(1), clocktest.New())
		defer r.Close()
		for i := range r.fill("a") {
			r.must(put("a"+strconv.Itoa(i), strings.Repeat("y", 100), time.Hour))
		}
	})
}

func TestAValueThatCanNeverFitTakesNoDisk(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		synctest.Wait()
		before := r.disk.Used()
		results, err := r.Do(t.Context(), put("k", strings.Repeat("x", 2<<20), time.Hour))
		require.NoError(t, err)
		require.ErrorIs(t, results[0].Err, store.ErrTooLarge)
		require.ErrorContains(t, results[0].Err, "value of 2097152 count as 2097478, and the limit is 1048576")
		assert.Equal(t, before, r.disk.Used())
	})
}

func TestAWriteThatWaitsForACompactionHeedsItsContext(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		synctest.Wait()
		proceed := make(chan struct{})
		defer close(proceed)
		r.disk.Before(func(call simdisk.Call) error {
			if call.Name == "checkpoint.spare" && call.Op == "sync" {
				<-proceed
			}
			return nil
		})
		for r.journal.Throttle() == nil {
			r.must(put("garbage", strings.Repeat("x", 200), time.Hour))
			synctest.Wait()
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := r.Do(ctx, put("k", "", time.Hour))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.False(t, r.Get("k").Found)
	})
}
