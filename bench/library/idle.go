package main

import (
	"runtime/debug"
	"syscall"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
)

func cpuTime() time.Duration {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func idle() {
	c := ours.start(setup{ttl: time.Hour, prompt: true})
	defer c.close()
	c.fill(million())
	debug.FreeOSMemory() // or the runtime would do it while we measure
	before := cpuTime()
	time.Sleep(5 * time.Second)
	report.Table("An idle cache of a million items, Interval 1 ms", "CPU time of the process in 5 s")
	report.Row((cpuTime() - before).String())
}
