package main

import (
	"fmt"
	"log"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/policies"
)

func stalls() {
	report.Table("The longest Set beside a million items, in milliseconds", "While", "strategy", "median", "worst")
	for _, s := range []policies.Strategy{policies.S3FIFO, policies.OldestFirst} {
		for _, stall := range []struct {
			name    string
			measure func(policies.Strategy) time.Duration
		}{{"they expire on one tick", massExpiry}, {"their old deadlines come up, after a slide", oldDeadlines}} {
			ms := report.Interleave(1, min(*rounds, 5), func(int) float64 { return stall.measure(s).Seconds() * 1000 })[0]
			report.Row(stall.name, s.String(), fmt.Sprintf("%.2f", report.Median(ms)), fmt.Sprintf("%.2f", report.Quantile(ms, 1)))
		}
	}
}

func timeSet(c *cacher.Cache[string, value], key string) time.Duration {
	start := time.Now()
	check(c.Set(key, value{}, time.Hour))
	return time.Since(start)
}

// massExpiry makes 100,000 writes a second while the items time out.
func massExpiry(s policies.Strategy) (longest time.Duration) {
	keys := million()
	var expired atomic.Int64
	c := must(cacher.New(cacher.Options[string, value]{
		Max: 2 * len(keys), MaxStrategy: s, Interval: 3 * time.Second,
		OnTimeout: func(t cacher.Timeout[string, value]) cacher.Verdict { expired.Add(1); return t.Expire() },
	}))
	defer c.Close()
	for _, key := range keys {
		check(c.Set(key, value{}, time.Second))
	}
	runtime.GC()
	for int(expired.Load()) < len(keys) {
		start := time.Now()
		if took := timeSet(c, "writer"); expired.Load() > 0 {
			longest = max(longest, took)
		}
		for time.Since(start) < 10*time.Microsecond {
			continue
		}
	}
	return longest
}

// oldDeadlines fills a cache with items due at one moment between two ticks,
// slides them all, and writes a key that needs room just after that moment.
func oldDeadlines(s policies.Strategy) time.Duration {
	keys := million()
	c := must(cacher.New(cacher.Options[string, value]{Max: len(keys), MaxStrategy: s, Sliding: true, Interval: time.Minute}))
	defer c.Close()
	due := time.Now().Add(10 * time.Second) // long enough for a slow machine to fill and slide them
	for _, key := range keys {
		check(c.Set(key, value{}, time.Until(due)))
	}
	for _, key := range keys {
		c.Get(key)
	}
	runtime.GC()
	time.Sleep(time.Until(due) + time.Millisecond)
	took := timeSet(c, "writer")
	if c.Stats().Kickouts != 1 {
		log.Fatal("the write was meant to need room, with nothing overdue")
	}
	return took
}
