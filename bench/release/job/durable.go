package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"sync"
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
	c := open("", timeout.Expire)
	for must(c.Stats(ctx)).Waiting > 0 {
		time.Sleep(100 * time.Millisecond)
	}
	check(c.Close(ctx))
	fmt.Printf("peak KiB\t%s\n", regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(must(os.ReadFile("/proc/self/status")))[1])
}
