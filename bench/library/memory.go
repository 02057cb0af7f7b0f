package main

import (
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
)

func liveHeap() float64 {
	var m runtime.MemStats
	for range 3 { // finalizers and pools take more than one cycle
		runtime.GC()
	}
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// openFull returns a cache that holds the keys, and its bytes per item.
func openFull(s subject, keys []string) (cache, float64) {
	before := liveHeap()
	c := s.open(setup{slots: len(keys), ttl: time.Hour})
	c.fill(keys)
	return c, (liveHeap() - before) / float64(len(keys))
}

func memory(subjects []subject) {
	keys := makeKeys(1_000_000)
	report.Table("Bytes per item at 1M items, without key text", "", "bytes")
	for _, s := range subjects {
		c, bytes := openFull(s, keys)
		report.Row(s.name, fmt.Sprintf("%.0f", bytes))
		c.close()
	}
	runtime.KeepAlive(keys)
}

func growth(subjects []subject) {
	report.Table("Growth", "", "items", "read ns", "overwrite ns", "bytes per item")
	for _, n := range []int{100_000, 1_000_000, 10_000_000} {
		keys := makeKeys(n)
		sequences := zipf(keys)
		for _, s := range subjects {
			if s.name != "otter" && !strings.HasSuffix(s.name, "S3_FIFO") {
				continue
			}
			c, bytes := openFull(s, keys)
			ns := report.Interleave(2, 3, func(i int) float64 { return timeOps(c, sequences, 4*i) })
			report.Row(s.name, fmt.Sprint(n), fmt.Sprintf("%.0f", report.Median(ns[0])), fmt.Sprintf("%.0f", report.Median(ns[1])), fmt.Sprintf("%.0f", bytes))
			c.close()
		}
		runtime.KeepAlive(keys)
	}
}
