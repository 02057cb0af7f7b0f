package main

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
)

// latenessP99 writes 100,000 items over a second, and returns how many
// milliseconds after its deadline the 99th percentile was called back.
func latenessP99(s subject, keys []string) float64 {
	const ttl, patience = 1500 * time.Millisecond, 15 * time.Second
	written, called := make([]time.Duration, len(keys)), make([]atomic.Int64, len(keys))
	var count atomic.Int64
	runtime.GC()
	start := time.Now()
	c := s.start(setup{slots: 2 * len(keys), ttl: ttl, prompt: true, onExpiry: func(v value) {
		called[v.id].Store(int64(time.Since(start)))
		count.Add(1)
	}})
	defer c.close()
	for i, key := range keys {
		for written[i] = time.Since(start); written[i] < time.Duration(i)*10*time.Microsecond; {
			written[i] = time.Since(start)
		}
		c.set(key, value{id: int64(i)})
	}
	for int(count.Load()) < len(keys) && time.Since(start) < patience {
		time.Sleep(100 * time.Millisecond)
	}
	late := make([]float64, len(keys))
	for i := range late {
		at := time.Duration(called[i].Load())
		if at == 0 {
			at = patience // never called back: at least this late
		}
		late[i] = (at - written[i] - ttl).Seconds() * 1000
	}
	return report.Quantile(late, 0.99)
}

func lateness() {
	subjects := []subject{ours, timersPeer, ttlcachePeer, goCachePeer, otterPeer, theinePeer, ristrettoPeer}
	p99, _ := medians(subjects, min(*rounds, 3), func(s subject) float64 { return latenessP99(s, million()[:100_000]) })
	report.Table("Callback lateness, 100,000 timeouts over a second", "", "p99 ms")
	for i, s := range subjects {
		report.Row(s.name, fmt.Sprintf("%.2f", p99[i]))
	}
}
