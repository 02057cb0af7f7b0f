package main

import (
	"fmt"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

// wideValues repeats the write workloads with string values. Both libraries
// overwrite an int in place, and have to allocate for anything wider.
func wideValues([]subject) {
	keys := makeKeys(100_000)
	sequences := zipf(keys)
	open := []func() cache{
		func() cache {
			c := otter.Must(&otter.Options[string, string]{MaximumSize: 2 * len(keys), ExpiryCalculator: otter.ExpiryWriting[string, string](time.Hour)})
			return cache{
				get: func(key string) bool { _, ok := c.GetIfPresent(key); return ok },
				set: func(key string, _ int) { c.Set(key, key) }, close: func() { c.StopAllGoroutines() },
			}
		},
		func() cache {
			c := must(cacher.New(cacher.Options[string, string]{Max: 2 * len(keys), MaxStrategy: policies.S3FIFO, TTL: time.Hour}))
			return cache{
				get: func(key string) bool { _, ok := c.Get(key); return ok },
				set: func(key string, _ int) { check(c.Set(key, key, cacher.DefaultTTL)) }, close: c.Close,
			}
		},
	}
	report.Table("String values, nanoseconds per operation", "", "otter", "cacher S3_FIFO")
	for name, writes := range map[string]int{"25% writes": 1, "overwrites": 4} {
		samples := report.Interleave(len(open), *rounds, func(i int) float64 {
			c := open[i]()
			defer c.close()
			c.fill(keys)
			return timeOps(c, sequences, writes)
		})
		theirs, ours := report.Median(samples[0]), report.Median(samples[1])
		report.Row(name, fmt.Sprintf("%.0f", theirs), fmt.Sprintf("%.0f (%.2fx)", ours, theirs/ours))
	}
}
