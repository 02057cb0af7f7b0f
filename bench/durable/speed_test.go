package durable

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/report"
)

var value = bytes.Repeat([]byte("x"), 100)

func keyOf(i int) string { return "key:" + strconv.Itoa(i) }

// each calls do for the numbers below n, and returns how many it did in a second.
func each(b *testing.B, goroutines, n int, do func(i int) error) float64 {
	var wg sync.WaitGroup
	var next atomic.Int64
	began := time.Now()
	for range goroutines {
		wg.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				if err := do(i); err != nil {
					assert.NoError(b, err)
					return
				}
			}
		})
	}
	wg.Wait()
	return float64(n) / time.Since(began).Seconds()
}

func (t timeouts) end() {
	if t.close(); t.redis != nil {
		t.redis.Kill()
	}
}

// rates returns the Sets, Touches and timeouts of a second. Each job is on keys that are there.
func rates(b *testing.B, s subject, goroutines, operations int) [3]float64 {
	const keys = 50_000
	var fired atomic.Int64
	last := make(chan time.Time, 1)
	t := s.open(b, goroutines, func(string) {
		if fired.Add(1) == keys {
			last <- time.Now()
		}
	})
	defer t.end()
	fill := each(b, 64, keys, func(i int) error { return t.set(keyOf(i), value, time.Hour) })
	set := each(b, goroutines, operations, func(int) error { return t.set(keyOf(rand.N(keys)), value, time.Hour) })
	touch := each(b, goroutines, operations, func(int) error { return t.touch(keyOf(rand.N(keys)), time.Hour) })

	deadline := time.Now().Add(time.Second + time.Duration(3*keys/fill*float64(time.Second)))
	each(b, 64, keys, func(i int) error { return t.setUntil(keyOf(i), value, deadline) })
	require.Positive(b, time.Until(deadline), "the items took too long to store")
	time.Sleep(time.Until(deadline))
	t.work()
	return [3]float64{set, touch, keys / (<-last).Sub(deadline).Seconds()}
}

// compare prints the medians of each subject, and of the first one's ratio to the others within a round.
func compare(b *testing.B, subjects ...subject) {
	for _, load := range []struct{ goroutines, operations, rounds int }{{64, 100_000, 5}, {1, 4000, 3}} {
		b.Run(fmt.Sprint(load.goroutines), func(b *testing.B) {
			runs := make([][][3]float64, len(subjects))
			report.Interleave(len(subjects), load.rounds, func(i int) float64 {
				runs[i] = append(runs[i], rates(b, subjects[i], load.goroutines, load.operations))
				return 0
			})
			report.Table(fmt.Sprint("A second, from ", load.goroutines, " goroutines"), "", "Set", "Touch", "Firing")
			for i, s := range subjects {
				cells := []string{s.name}
				for job := range 3 {
					var own, ratios []float64
					for round, r := range runs[i] {
						own, ratios = append(own, r[job]), append(ratios, runs[0][round][job]/r[job])
					}
					if cells = append(cells, fmt.Sprintf("%.0f", report.Median(own))); i > 0 {
						cells[job+1] += fmt.Sprintf(" (%.2fx)", report.Median(ratios))
					}
				}
				report.Row(cells...)
			}
		})
	}
}

var syncedPebble = withPebble("Pebble", pebble.Sync)

func BenchmarkDirectory(b *testing.B) {
	compare(b, inDirectory, syncedPebble, withPebble("Pebble, with removals not synced", pebble.NoSync))
}

func BenchmarkRedis(b *testing.B) { compare(b, onRedis, byHand) }

// BenchmarkLateness times 10,000 timeouts, evenly over five seconds, from the deadline to the callback.
func BenchmarkLateness(b *testing.B) {
	const n, apart = 10_000, 500 * time.Microsecond
	report.Table("2,000 timeouts a second", "", "p50 ms late", "p99")
	for _, s := range []subject{inDirectory, syncedPebble, onRedis, byHand} {
		late, first := make([]float64, n), time.Now().Add(3*time.Second)
		var wg sync.WaitGroup
		wg.Add(n)
		t := s.open(b, 64, func(key string) {
			i, _ := strconv.Atoi(key[len("key:"):])
			late[i] = time.Since(first.Add(time.Duration(i)*apart)).Seconds() * 1000
			wg.Done()
		})
		each(b, 64, n, func(i int) error { return t.setUntil(keyOf(i), value, first.Add(time.Duration(i)*apart)) })
		require.Positive(b, time.Until(first), "the items took too long to store")
		t.work()
		wg.Wait()
		t.end()
		report.Row(s.name, fmt.Sprintf("%.1f", report.Median(late)), fmt.Sprintf("%.1f", report.Quantile(late, 0.99)))
	}
}
