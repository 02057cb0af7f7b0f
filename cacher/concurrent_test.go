package cacher_test

import (
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/clocktest"
)

// inParallel runs work on n goroutines, each with its own seeded source.
func inParallel(n int, work func(id int, rnd *rand.Rand)) {
	var wg sync.WaitGroup
	for id := range n {
		wg.Go(func() { work(id, rand.New(rand.NewPCG(1, uint64(id)))) })
	}
	wg.Wait()
}

func TestUnderContentionEveryValueLeavesOnceAndLenNeverPassesMax(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const writers, each, limit = 4, 1500, 16
		for n, s := range slices.Concat(strategies, strategies) {
			strict := n >= len(strategies)
			t.Run(s.String(), func(t *testing.T) {
				var stored, left [writers * each]atomic.Int32
				clk := clocktest.New()
				c := openWith(t, l, cacher.Options[int, int]{
					Clock: clk, Max: limit, MaxStrategy: s, Workers: 3, Interval: time.Millisecond, Sliding: n%2 == 0, ServeStale: n%3 == 0,
					AwaitVerdicts: strict, AsyncCallbacks: strict && n%2 == 1, MaxAge: map[bool]time.Duration{true: 5 * time.Millisecond}[strict],
					OnRemove: func(e cacher.Entry[int, int], _ cacher.Reason) { left[e.Value].Add(1) },
					OnTimeout: func(to cacher.Timeout[int, int]) verdict {
						runtime.Gosched()
						return []verdict{to.Expire(), to.Keep(), to.Renew(time.Millisecond)}[to.Value%3]
					},
				})
				inParallel(writers, func(id int, rnd *rand.Rand) {
					for value := id * each; value < (id+1)*each; value++ {
						key, ttl, ok := rnd.IntN(3*limit), time.Duration(rnd.IntN(5)-1)*time.Millisecond, false
						switch rnd.IntN(10) {
						case 0, 1, 2:
							ok = c.Set(key, value, ttl) == nil
						case 3:
							ok, _ = c.Add(key, value, ttl)
						case 4:
							_, err := c.Update(key, ttl, func(int, bool) (int, cacher.Action) { return value, cacher.StoreKeepDeadline })
							ok = err == nil
						case 5:
							c.Pop(key)
						case 6:
							c.Touch(key, ttl)
						case 7:
							clk.Advance(time.Millisecond)
						case 8:
							c.Get(key)
							_, _ = c.GetOrLoad(t.Context(), key, ttl, func(context.Context, int) (int, error) { return 0, assert.AnError })
						case 9:
							if assert.LessOrEqual(t, c.Len(), limit); rnd.IntN(30) == 0 {
								c.RemoveAll()
							}
						}
						if ok {
							stored[value].Add(1)
						}
					}
				})
				c.RemoveAll()
				c.Sweep()
				for value := range stored {
					if stored[value].Load() != left[value].Load() {
						t.Fatalf("value %d was stored %d times and left %d times", value, stored[value].Load(), left[value].Load())
					}
				}
				assert.Positive(t, c.Stats().Timeouts)
			})
		}
	})
}

func TestReadersNeverMissAKeyWhileTheTableResizes(t *testing.T) {
	const steady = 500
	c := open(t, cacher.Options[int, int]{TTL: time.Hour})
	for key := range steady {
		require.NoError(t, c.Set(key, key, cacher.DefaultTTL))
	}
	var done atomic.Bool
	var misses atomic.Int64
	inParallel(3, func(id int, rnd *rand.Rand) {
		for id > 0 && !done.Load() {
			if key := rnd.IntN(steady); pair(c.Get(key)) != pair(key, true) {
				misses.Add(1)
			}
		}
		if id == 0 {
			for key := steady; key < 20*steady; key++ {
				assert.NoError(t, c.Set(key, 0, cacher.DefaultTTL))
				assert.NoError(t, c.Set(key%steady, key%steady, cacher.DefaultTTL))
			}
			c.RemoveFunc(func(key, _ int) bool { return key >= steady })
			done.Store(true)
		}
	})
	assert.Zero(t, misses.Load())
}

type call struct {
	method     string
	key, value int
}

// register is one key's sequential behaviour. The value 0 stands for absent.
var register = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := make([][]porcupine.Operation, 2)
		for _, op := range history {
			key := op.Input.(call).key
			byKey[key] = append(byKey[key], op)
		}
		return byKey
	},
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) {
		held, in, out := state.(int), input.(call), output.(int)
		switch {
		case in.method == "Set":
			return true, in.value
		case in.method == "Pop", in.method == "Cancel":
			return out == held, 0
		case in.method == "Update", in.method == "Compute":
			return out == held+1, held + 1
		case in.method == "Add" && held == 0:
			return out == 1, in.value
		case in.method == "Add":
			return out == 0, held
		default:
			return out == held, held
		}
	},
}

func perform(c *cacher.Cache[int, int], in call) (out int) {
	switch in.method {
	case "Set":
		_ = c.Set(in.key, in.value, cacher.DefaultTTL)
	case "Get":
		out, _ = c.Get(in.key)
	case "Pop":
		out, _ = c.Pop(in.key)
	case "Add":
		if stored, _ := c.Add(in.key, in.value, cacher.DefaultTTL); stored {
			out = 1
		}
	case "Cancel":
		out, _ = c.Cancel(in.key)
	case "Update", "Compute":
		update := c.Update
		if in.method == "Compute" {
			update = c.Compute
		}
		out, _ = update(in.key, cacher.DefaultTTL, func(old int, _ bool) (int, cacher.Action) {
			runtime.Gosched()
			return old + 1, cacher.StoreKeepDeadline
		})
	}
	return out
}

func TestSetGetPopAddAndUpdateAreLinearizable(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const clients, each = 4, 400
		for _, s := range strategies {
			c := openWith(t, l, cacher.Options[int, int]{Max: 2, MaxStrategy: s, TTL: time.Hour, Clock: clocktest.New()})
			var order atomic.Int64
			history := make([]porcupine.Operation, clients*each)
			inParallel(clients, func(id int, rnd *rand.Rand) {
				for i := id * each; i < (id+1)*each; i++ {
					methods := []string{"Set", "Get", "Pop", "Add", "Update", "Compute", "Cancel"}
					if i%200 < 150 {
						methods = methods[:2] // so that keys are mostly present
					}
					in := call{methods[rnd.IntN(len(methods))], rnd.IntN(2), (i + 1) * 10_000}
					began := order.Add(1)
					out := perform(c, in)
					history[i] = porcupine.Operation{ClientId: id, Input: in, Call: began, Output: out, Return: order.Add(1)}
				}
			})
			assert.True(t, porcupine.CheckOperations(register, history), s)
		}
	})
}

func TestSlidingGetLosesNoRestartToAConcurrentUpdate(t *testing.T) {
	clk := clocktest.New()
	c := open(t, options{Clock: clk, Sliding: true})
	require.NoError(t, c.Set("a", 0, time.Hour))
	var done atomic.Bool
	inParallel(2, func(id int, _ *rand.Rand) {
		for id == 1 && !done.Load() {
			_, _ = c.Update("a", 0, func(n int, _ bool) (int, cacher.Action) { return n + 1, cacher.StoreKeepDeadline })
		}
		for i := 0; id == 0 && i < 3000 && !t.Failed(); i++ {
			clk.Advance(1)
			c.Get("a")
			e, _ := c.Peek("a")
			assert.Equal(t, time.Hour, clk.Until(e.Deadline))
		}
		done.Store(true)
	})
}

func TestRemoveAllBesideTheLoopLosesAndRepeatsNoTimeout(t *testing.T) {
	onEachLayout(t, func(t *testing.T, l cacher.Layout[int]) {
		const writers, each = 4, 1000
		var asked [writers * each]atomic.Int32
		clk := clocktest.New()
		c := openWith(t, l, cacher.Options[int, int]{Clock: clk, Workers: 3, OnTimeout: func(to cacher.Timeout[int, int]) verdict {
			asked[to.Key].Add(1)
			runtime.Gosched()
			return to.Expire()
		}})
		inParallel(writers, func(id int, rnd *rand.Rand) {
			for key := id * each; key < (id+1)*each; key++ {
				assert.NoError(t, c.Set(key, 0, -1))
				switch rnd.IntN(30) {
				case 0:
					c.RemoveAll()
				case 1:
					clk.Advance(sec)
				}
			}
		})
		c.RemoveAll()
		for key := range asked {
			require.EqualValues(t, 1, asked[key].Load(), key)
		}
		assert.EqualValues(t, len(asked), c.Stats().Timeouts)
	})
}
