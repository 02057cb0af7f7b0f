package server

import (
	"fmt"
	"testing"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// BenchmarkRedisCost measures what an item and an operation cost Redis itself.
func BenchmarkRedisCost(b *testing.B) {
	const items = 500_000
	cacherd := build(b)
	report.Table("Redis's memory and CPU, 500,000 items of 100 bytes with a deadline", "", "bytes per item", "µs per GET", "µs per PUT", "µs per timeout")
	for _, policy := range []string{"REJECT", "LRU"} {
		redis := testproc.StartRedis(b)
		perOp := func(work func() float64) string {
			before := redisCPU(b, redis)
			ops := work()
			return fmt.Sprintf("%.0f", (redisCPU(b, redis)-before)*1e6/ops)
		}
		s := serve(b, cacherd, "--store", redis.URL(), "--policy", policy, "--command-ttl", "1h")
		empty := redisFigure(b, redis, "memory", "used_memory:")
		fill(b, s, items)
		row := []string{policy, fmt.Sprintf("%.0f", (redisFigure(b, redis, "memory", "used_memory:")-empty)/items)}
		for _, put := range []bool{false, true} {
			row = append(row, perOp(func() float64 { return wrk(b, target{url: s.URL + "/object/key:7", put: put}) * 3 }))
		}

		batches(b, s.URL+"/expire", items/5, func(int) string { return "10000" })
		row = append(row, perOp(func() float64 {
			before := s.Metric(b, "cacher_timeouts_total")
			for s.Metric(b, "cacher_timeouts_total") < items/5 {
				time.Sleep(time.Second)
			}
			return items/5 - before
		}))
		report.Row(row...)
		s.Kill()
		redis.Kill()
	}
}
