package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/durable"
)

const keys, million = 50_000, 1_000_000

var (
	ctx   = context.Background()
	value = make([]byte, 100)
)

type timeout = durable.Timeout[[]byte]

func open(name string, verdict func(timeout) durable.Verdict) *durable.Cache[[]byte] {
	o := durable.Options[[]byte]{Name: name, Dir: *dir, Redis: redisURL(), Workers: *callers}
	o.OnTimeout = func(_ context.Context, t timeout) (durable.Verdict, error) { return verdict(t), nil }
	return must(durable.Open(ctx, o))
}

// writes sets and touches keys that are there.
func writes() {
	c, n := open("writes", timeout.Expire), 4000+1500**callers
	each(64, keys, func(i int) { check(c.Set(ctx, keyOf(i), value, time.Hour)) })
	for name, do := range map[string]func(int){
		"Set":   func(int) { check(c.Set(ctx, keyOf(rand.N(keys)), value, time.Hour)) },
		"Touch": func(int) { must(c.Touch(ctx, keyOf(rand.N(keys)), time.Hour)) },
	} {
		measure(name, n, time.Now(), func() { each(*callers, n, do) })
	}
	check(c.Close(ctx))
}

// verdicts times the callbacks of keys that share a deadline.
func verdicts() {
	keys := min(10_000**callers, keys)
	if *dir != "" {
		keys *= 4 // or the run would be too short to time
	}
	for name, verdict := range map[string]func(timeout) durable.Verdict{
		"Expire": timeout.Expire,
		"Renew":  func(t timeout) durable.Verdict { return t.Renew(time.Hour) },
	} {
		var fired sync.WaitGroup
		fired.Add(keys)
		c := open("to"+name, func(t timeout) durable.Verdict { fired.Done(); return verdict(t) })
		deadline := storeUntil(keys, func(key string, deadline time.Time) { check(c.SetUntil(ctx, key, value, deadline)) })
		measure(name, keys, deadline, fired.Wait)
		check(c.Close(ctx))
	}
}

// fill leaves a million items that are due in that long, and no timeout.
func fill() {
	c, ttl := must(durable.Open(ctx, durable.Options[[]byte]{Dir: *dir, Fsync: time.Second})), must(time.ParseDuration(flag.Arg(1)))
	deadline := time.Now().Add(ttl)
	each(64, million, func(i int) { check(c.SetUntil(ctx, keyOf(i), value, deadline)) })
	check(c.Close(ctx))
}

// start opens what fill has left, and runs until no timeout waits.
func start() {
	began := time.Now()
	c := open("", timeout.Expire)
	fmt.Printf("Open, s\t%f\n", time.Since(began).Seconds())
	for must(c.Stats(ctx)).Waiting > 0 {
		time.Sleep(100 * time.Millisecond)
	}
	check(c.Close(ctx))
	fmt.Printf("peak KiB\t%s\n", regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(must(os.ReadFile("/proc/self/status")))[1])
}

// stall overwrites ten million items until a compaction has come and gone, and prints the longest Set and Get beside that.
func stall() {
	const items = 10 * million
	c := must(durable.Open(ctx, durable.Options[[]byte]{Dir: *dir, Fsync: time.Second}))
	each(256, items, func(i int) { check(c.Set(ctx, keyOf(i), value, 24*time.Hour)) })
	checkpoint := func() string { return must(filepath.Glob(*dir + "/journal/default/*.checkpoint"))[0] }
	var done atomic.Bool
	var wg sync.WaitGroup
	for name, call := range map[string]func(key string){
		"Set": func(key string) { check(c.Set(ctx, key, value, 24*time.Hour)) },
		"Get": func(key string) { _, _, err := c.Get(ctx, key); check(err) },
	} {
		wg.Go(func() {
			var worst time.Duration
			for ; !done.Load(); time.Sleep(time.Millisecond) {
				began := time.Now()
				call(keyOf(rand.N(items)))
				worst = max(worst, time.Since(began))
			}
			fmt.Printf("Worst %s, ms\t%f\n", name, worst.Seconds()*1000)
		})
	}
	for range 2 { // the first may have begun during the filling
		for before := checkpoint(); checkpoint() == before; {
			each(64, 10_000, func(int) { check(c.Set(ctx, keyOf(rand.N(items)), value, 24*time.Hour)) })
		}
	}
	done.Store(true)
	wg.Wait()
}
