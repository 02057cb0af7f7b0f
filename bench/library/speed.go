package main

import (
	"fmt"
	"log"
	"math"
	"regexp"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
)

const firing = "A million timeouts"

func chosen(name string) bool { return must(regexp.MatchString(*only, name)) }

// medians measures the subjects in interleaved rounds. It returns each one's median, and that of the
// first one's throughput over the best other's within a round, which the machine's drift moves less.
func medians(subjects []subject, rounds int, measure func(subject) float64) (ns []float64, ratio float64) {
	samples := report.Interleave(len(subjects), rounds, func(i int) float64 { return measure(subjects[i]) })
	ratios := make([]float64, rounds)
	for round := range ratios {
		best := math.Inf(1)
		for _, other := range samples[1:] {
			best = min(best, other[round])
		}
		ratios[round] = best / samples[0][round]
	}
	for _, own := range samples {
		ns = append(ns, report.Median(own))
	}
	return ns, report.Median(ratios)
}

func (j job) medians(subjects []subject) (ns []float64, ratio float64) {
	scripts := j.scripts()
	return medians(subjects, *rounds, func(s subject) float64 { return j.measure(s, scripts) })
}

func whole(n float64) string { return fmt.Sprintf("%.0f", n) }

func speed() {
	report.Table("Nanoseconds per step, and throughput against the faster peer", "Job", "cacher", "otter", "timers", "ratio")
	for _, j := range jobs() {
		if !chosen(j.name) {
			continue
		}
		subjects, timers := []subject{ours, otterPeer, timersPeer}, "–"
		if j.setup.slots > 0 {
			subjects = subjects[:2]
		}
		ns, ratio := j.medians(subjects)
		if len(ns) > 2 {
			timers = whole(ns[2])
		}
		report.Row(j.name, whole(ns[0]), whole(ns[1]), timers, fmt.Sprintf("%.2f", ratio))
	}
	if chosen(firing) {
		ns, ratio := medians([]subject{ours, timersPeer}, min(*rounds, 5), func(s subject) float64 { return fire(s, 0) })
		report.Row(firing, whole(ns[0]), "–", whole(ns[1]), fmt.Sprintf("%.2f", ratio))
	}
}

// exact gives every job a limit, so that the strategies have to keep their order.
func exact() {
	subjects, columns := append([]subject{ttlcachePeer}, exactOrders...), []string{"Job"}
	for _, s := range subjects {
		columns = append(columns, s.name)
	}
	row := func(name string, ns []float64) {
		cells := []string{name, whole(ns[0])}
		for _, n := range ns[1:] {
			cells = append(cells, fmt.Sprintf("%.0f (%.2fx)", n, ns[0]/n))
		}
		report.Row(cells...)
	}
	report.Table("The exact orders: nanoseconds per step, and throughput against ttlcache", columns...)
	for _, j := range jobs() {
		if j.setup.slots == 0 {
			j.setup.slots = 2 * population
		}
		if chosen(j.name) {
			ns, _ := j.medians(subjects)
			row(j.name, ns)
		}
	}
	if chosen(firing) {
		ns, _ := medians(subjects, min(*rounds, 3), func(s subject) float64 { return fire(s, len(million())) })
		row(firing, ns)
	}
}

// fire lets a million items fall due at one moment, as nearly as a TTL can say
// it, and returns the nanoseconds per item from then to the last callback.
func fire(s subject, slots int) float64 {
	keys, done := million(), make(chan time.Time)
	var fired atomic.Int64
	c := s.start(setup{slots: slots, ttl: time.Hour, prompt: true, onExpiry: func(value) {
		if fired.Add(1) == int64(len(keys)) {
			done <- time.Now()
		}
	}})
	defer c.close()
	due := time.Now().Add(3 * time.Second)
	for _, key := range keys {
		c.setFor(key, value{owner: key}, time.Until(due))
	}
	runtime.GC()
	if time.Until(due) < 0 {
		log.Fatal("the items fell due while they were being written")
	}
	return float64((<-done).Sub(due)) / float64(len(keys))
}
