package main

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
)

const (
	goroutines = 2
	operations = 1_000_000 // per goroutine
)

// zipf returns each goroutine's sequence of keys.
func zipf(keys []string) (sequences [goroutines][]string) {
	shuffled := rand.New(rand.NewPCG(0, 0)).Perm(len(keys)) // so that hot keys are not neighbours in memory
	for g := range sequences {
		z := rand.NewZipf(rand.New(rand.NewPCG(1, uint64(g))), 1.01, 1, uint64(len(keys)-1))
		for range operations {
			sequences[g] = append(sequences[g], keys[shuffled[z.Uint64()]])
		}
	}
	return sequences
}

// timeOps returns wall nanoseconds per operation, with writes of every four
// operations being writes.
func timeOps(c cache, sequences [goroutines][]string, writes int) float64 {
	runtime.GC()
	var wg sync.WaitGroup
	start := time.Now()
	for _, keys := range sequences {
		wg.Go(func() {
			for i, key := range keys {
				if i%4 < writes {
					c.set(key, i)
				} else {
					c.get(key)
				}
			}
		})
	}
	wg.Wait()
	return float64(time.Since(start)) / float64(goroutines*len(sequences[0]))
}

func speed(subjects []subject) {
	keys := makeKeys(100_000)
	sequences := zipf(keys)
	var columns [][][]float64
	for _, writes := range []int{0, 1, 4} {
		columns = append(columns, report.Interleave(len(subjects), *rounds, func(i int) float64 {
			c := subjects[i].open(setup{slots: 2 * len(keys), ttl: time.Hour})
			defer c.close()
			c.fill(keys)
			return timeOps(c, sequences, writes)
		}))
	}
	distinct := makeKeys(1_000_000)
	columns = append(columns, report.Interleave(len(subjects), *rounds, func(i int) float64 {
		if !subjects[i].evicts {
			return 0
		}
		c := subjects[i].open(setup{slots: 10_000, ttl: time.Hour})
		defer c.close()
		return timeOps(c, [goroutines][]string{distinct[:len(distinct)/2], distinct[len(distinct)/2:]}, 4)
	}))

	report.Table("Nanoseconds per operation (throughput against otter)", "", "reads", "25% writes", "overwrites", "churn")
	for i, s := range subjects {
		row := []string{s.name}
		for _, samples := range columns {
			if ns := report.Median(samples[i]); ns == 0 {
				row = append(row, "–")
			} else {
				row = append(row, fmt.Sprintf("%.0f (%.2fx)", ns, report.Median(samples[0])/ns))
			}
		}
		report.Row(row...)
	}
}
