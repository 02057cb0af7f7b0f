// Job does one job through the public packages, so that it compiles against a release too. It prints
// a line for each figure: its name, a tab and a number.
//
//	job [-dir DIR | -redis ADDRESS] [-callers N] NAME
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"os/exec"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

var (
	dir     = flag.String("dir", "", "a data directory")
	redis   = flag.String("redis", "", "the address of a Redis")
	callers = flag.Int("callers", 64, "goroutines that call, and workers")
)

func main() {
	flag.Parse()
	job := map[string]func(){"writes": writes, "verdicts": verdicts, "fill": fill, "start": start, "stall": stall, "server": server}[flag.Arg(0)]
	if job == nil {
		log.Fatalf("unknown job %q", flag.Arg(0))
	}
	job()
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func keyOf(i int) string { return "key:" + strconv.Itoa(i) }

func redisURL() string {
	if *redis == "" {
		return ""
	}
	return "redis://" + *redis
}

// redisCPU returns the seconds that the Redis has used, networking included, or 0 without one.
func redisCPU() (seconds float64) {
	if *redis == "" {
		return 0
	}
	_, port, err := net.SplitHostPort(*redis)
	check(err)
	info := must(exec.Command("redis-cli", "-p", port, "info", "cpu").Output())
	for _, m := range regexp.MustCompile(`used_cpu_(?:sys|user):([\d.]+)`).FindAllSubmatch(info, -1) {
		seconds += must(strconv.ParseFloat(string(m[1]), 64))
	}
	return seconds
}

// measure prints the rate of n operations that begin at a time, and what each costs Redis.
func measure(name string, n int, from time.Time, work func()) {
	time.Sleep(time.Until(from) - 100*time.Millisecond)
	before := redisCPU()
	time.Sleep(time.Until(from))
	began := time.Now()
	work()
	fmt.Printf("%s, a second\t%f\n", name, float64(n)/time.Since(began).Seconds())
	if *redis != "" {
		fmt.Printf("%s, µs of Redis\t%f\n", name, (redisCPU()-before)*1e6/float64(n))
	}
}

// each calls do for the numbers below n.
func each(goroutines, n int, do func(i int)) {
	var wg sync.WaitGroup
	var next atomic.Int64
	for range goroutines {
		wg.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				do(i)
			}
		})
	}
	wg.Wait()
}

// storeUntil has n items stored with one deadline, which it returns.
func storeUntil(n int, store func(key string, deadline time.Time)) time.Time {
	deadline := time.Now().Add(time.Second + time.Duration(n)*40*time.Microsecond)
	each(128, n, func(i int) { store(keyOf(i), deadline) })
	if time.Until(deadline) < 100*time.Millisecond {
		log.Fatal("the items took too long to store")
	}
	return deadline
}
