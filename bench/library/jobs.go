package main

import (
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"time"
)

const (
	operations = 2_000_000 // of one round, shared among its goroutines
	population = 100_000
	inFlight   = 50_000 // pending items
)

// job is a workload. Each goroutine calls do for every step of a script of its own.
type job struct {
	name       string
	setup      setup
	goroutines int
	filled     bool // the population is written first
	script     func(goroutine, steps int) []step
	do         action
}

type action func(c cache, script []step, i int)

type step struct {
	key  string
	roll uint32 // random, for jobs that choose
}

var million = sync.OnceValue(func() []string { return makeKeys(1_000_000) })

// scripted makes scripts whose keys come from the source that it opens per goroutine. Each step has
// its own copy of its key, as a request would.
func scripted(source func(rnd *rand.Rand, goroutine int) func(i int) string) func(int, int) []step {
	return func(goroutine, steps int) []step {
		rnd := rand.New(rand.NewPCG(1, uint64(goroutine)))
		next, script := source(rnd, goroutine), make([]step, steps)
		var text strings.Builder // one object, or the collector would spend its time on the script
		text.Grow(steps * len("key:1000000"))
		for i := range script {
			script[i] = step{next(i), rnd.Uint32()}
			if !*sharedKeys {
				text.WriteString(script[i].key)
				script[i].key = text.String()[text.Len()-len(script[i].key):]
			}
		}
		return script
	}
}

func uniform(n int) func(int, int) []step {
	return scripted(func(rnd *rand.Rand, _ int) func(int) string {
		return func(int) string { return million()[rnd.IntN(n)] }
	})
}

// zipf draws from keys, but for one step in twenty from unseen, if that has any.
func zipf(keys, unseen []string) func(int, int) []step {
	// The order is shuffled, so that hot keys are not neighbours in memory.
	ranks := sync.OnceValue(func() []int { return rand.New(rand.NewPCG(0, 0)).Perm(len(keys)) })
	return scripted(func(rnd *rand.Rand, _ int) func(int) string {
		z := rand.NewZipf(rnd, 1.01, 1, uint64(len(keys)-1))
		return func(int) string {
			if len(unseen) == 0 || rnd.IntN(20) > 0 {
				return keys[ranks()[z.Uint64()]]
			}
			key := unseen[0]
			unseen = unseen[1:]
			return key
		}
	})
}

// distinct gives each of two goroutines half of the million keys, in a cycle.
var distinct = scripted(func(_ *rand.Rand, goroutine int) func(int) string {
	half := len(million()) / 2
	return func(i int) string { return million()[goroutine*half+i%half] }
})

func read(c cache, script []step, i int)  { c.get(script[i].key) }
func touch(c cache, script []step, i int) { c.touch(script[i].key) }
func write(c cache, script []step, i int) {
	c.set(script[i].key, value{owner: "someone", id: int64(i)})
}

func cacheAside(c cache, script []step, i int) {
	if !c.get(script[i].key) {
		write(c, script, i)
	}
}

// hooked writes an item with a hook, whose TTL is an hour and up to spread.
func hooked(spread time.Duration) action {
	return func(c cache, script []step, i int) {
		ttl := time.Hour + spread/(1<<32)*time.Duration(script[i].roll)
		c.setHooked(script[i].key, value{owner: "someone", id: int64(i)}, ttl)
	}
}

// pending writes such an item, and removes an earlier one.
func pending(spread time.Duration) action {
	write := hooked(spread)
	return func(c cache, script []step, i int) {
		write(c, script, i)
		if done := i - inFlight/2; done >= 0 {
			c.remove(script[done].key)
		}
	}
}

func mixture(c cache, script []step, i int) {
	switch roll := script[i].roll % 10; {
	case roll < 4:
		cacheAside(c, script, i)
	case roll < 7:
		touch(c, script, i)
	case roll < 9:
		write(c, script, i)
	default:
		c.remove(script[i].key)
	}
}

func jobs() []job {
	const hour = time.Hour
	all, held := million(), million()[:population]
	return []job{
		{"Heartbeats by Touch", setup{ttl: hour, touching: true}, 2, true, uniform(population), touch},
		{"Heartbeats by Set", setup{ttl: hour}, 2, true, uniform(population), write},
		{"Overwrites, random TTLs", setup{ttl: hour, varied: true}, 4, true, zipf(held, nil), hooked(hour)},
		{"Sessions", setup{ttl: hour, sliding: true}, 2, true, zipf(held, nil), read},
		{"Pending work", setup{ttl: hour}, 2, false, distinct, pending(0)},
		{"Pending work, random TTLs", setup{ttl: hour, varied: true}, 2, false, distinct, pending(hour)},
		{"Cache-aside", setup{ttl: hour, slots: 20_000}, 2, false, zipf(all, nil), cacheAside},
		{"Cache-aside, 64 goroutines", setup{ttl: hour, slots: 20_000}, 64, false, zipf(all, nil), cacheAside},
		{"Updates", setup{ttl: hour, slots: population}, 2, true, zipf(held, all[population:]), write},
		{"Reads", setup{ttl: hour, slots: 2 * population}, 2, true, zipf(held, nil), read},
		{"Mixture", setup{ttl: hour, touching: true}, 2, true, zipf(held, nil), mixture},
		{"Mixture, full", setup{ttl: hour, touching: true, slots: 20_000}, 2, false, zipf(all, nil), mixture},
		{"Cache-aside, full of overdue items", setup{ttl: 5 * time.Millisecond, slots: 20_000}, 2, false, zipf(all, nil), cacheAside},
	}
}

func (j job) scripts() [][]step {
	scripts := make([][]step, j.goroutines)
	for g := range scripts {
		scripts[g] = j.script(g, operations/j.goroutines)
	}
	return scripts
}

// measure returns the wall nanoseconds per step on a new cache.
func (j job) measure(s subject, scripts [][]step) float64 {
	c := s.start(j.setup)
	defer c.close()
	if j.filled {
		c.fill(million()[:population])
	}
	return play(c, scripts, j.do)
}

func play(c cache, scripts [][]step, do action) float64 {
	runtime.GC()
	var wg sync.WaitGroup
	start := time.Now()
	for _, script := range scripts {
		wg.Go(func() {
			for i := range script {
				do(c, script, i)
			}
		})
	}
	wg.Wait()
	return float64(time.Since(start)) / operations
}
