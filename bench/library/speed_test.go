package main

import (
	"testing"
	"time"
)

// BenchmarkSpeed runs the speed section's workloads one by one, for profiling.
func BenchmarkSpeed(b *testing.B) {
	keys, distinct := makeKeys(100_000), makeKeys(1_000_000)
	sequences := zipf(keys)
	halves := [goroutines][]string{distinct[:len(distinct)/2], distinct[len(distinct)/2:]}
	for _, w := range []struct {
		name          string
		slots, writes int
		fill          []string
		sequences     [goroutines][]string
	}{
		{"reads", 200_000, 0, keys, sequences},
		{"mixed", 200_000, 1, keys, sequences},
		{"overwrites", 200_000, 4, keys, sequences},
		{"churn", 10_000, 4, nil, halves},
	} {
		for _, s := range subjects() {
			if w.fill == nil && !s.evicts {
				continue
			}
			b.Run(w.name+"/"+s.name, func(b *testing.B) {
				c := s.open(setup{slots: w.slots, ttl: time.Hour})
				defer c.close()
				c.fill(w.fill)
				var sum float64
				for b.Loop() {
					sum += timeOps(c, w.sequences, w.writes)
				}
				b.ReportMetric(sum/float64(b.N), "ns/op")
			})
		}
	}
}
