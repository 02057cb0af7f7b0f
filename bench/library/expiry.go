package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

func fillCacher(c *cacher.Cache[string, int], keys []string, ttl time.Duration) {
	for i, key := range keys {
		check(c.Set(key, i, ttl))
	}
}

func megabytes(bytes float64) string { return fmt.Sprintf("%.1f", bytes/1e6) }

// massExpiry lets a million items expire on one tick while a writer goes on.
func massExpiry([]subject) {
	keys := makeKeys(1_000_000)
	report.Table("A million items expire on one tick", "run", "pass ms", "longest Set ms", "MB full", "MB after expiry", "MB after RemoveAll")
	for run := range min(*rounds, 5) {
		var expired atomic.Int64
		began := make(chan time.Time, 1)
		empty := liveHeap()
		c := must(cacher.New(cacher.Options[string, int]{
			Max: 2 * len(keys), MaxStrategy: policies.S3FIFO, Interval: 4 * time.Second,
			OnTimeout: func(t cacher.Timeout[string, int]) cacher.Verdict {
				if expired.Add(1) == 1 {
					began <- time.Now()
				}
				return t.Expire()
			},
		}))
		fillCacher(c, keys, time.Second)
		full := liveHeap() - empty

		var longest time.Duration
		for i := 0; int(expired.Load()) < len(keys); i++ {
			start := time.Now()
			check(c.Set("writer", i, time.Hour))
			if took := time.Since(start); expired.Load() > 0 {
				longest = max(longest, took)
			}
			for time.Since(start) < 10*time.Microsecond { // 100,000 writes a second
				runtime.KeepAlive(i)
			}
		}
		pass := time.Since(<-began)
		afterExpiry := liveHeap() - empty
		fillCacher(c, keys, time.Hour)
		c.RemoveAll()
		report.Row(fmt.Sprint(run+1), fmt.Sprint(pass.Milliseconds()), fmt.Sprintf("%.1f", longest.Seconds()*1000),
			megabytes(full), megabytes(afterExpiry), megabytes(liveHeap()-empty))
		c.Close()
	}
	runtime.KeepAlive(keys)
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func idle([]subject) {
	c := must(cacher.New(cacher.Options[string, int]{Interval: time.Millisecond}))
	defer c.Close()
	fillCacher(c, makeKeys(1_000_000), time.Hour)
	debug.FreeOSMemory() // or the runtime would do it while we measure
	before := cpuTime()
	time.Sleep(5 * time.Second)
	report.Table("An idle cache of a million items, Interval 1 ms", "CPU time of the process in 5 s")
	report.Row((cpuTime() - before).String())
}
