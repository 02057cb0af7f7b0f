package main

import (
	"sync"
	"testing"
)

// BenchmarkJobs runs the jobs one by one on cacher alone, for profiling.
func BenchmarkJobs(b *testing.B) {
	for _, s := range append([]subject{ours}, exactOrders...) {
		run := func(name string, measure func() float64) {
			b.Run(s.name+"/"+name, func(b *testing.B) {
				var sum float64
				for b.Loop() {
					sum += measure()
				}
				b.ReportMetric(sum/float64(b.N), "ns/op")
			})
		}
		for _, j := range jobs() {
			if j.setup.slots == 0 && s.name != ours.name {
				j.setup.slots = 2 * population
			}
			scripts := sync.OnceValue(j.scripts)
			run(j.name, func() float64 { return j.measure(s, scripts()) })
		}
		run(firing, func() float64 { return fire(s, len(million())) })
	}
}
