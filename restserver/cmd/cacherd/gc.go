package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// heapFloor is how far the heap may grow before a collection, however little of
// it is live. At Go's own 4 MB, a busy server with a small cache collects dozens
// of times a second.
const heapFloor = 64 << 20

// keepHeapFloor adjusts GOGC after each collection, unless the user has set it.
// A large heap keeps the usual 100.
func keepHeapFloor() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(max(100, int(100*heapFloor/max(live[0].Value.Uint64(), 4<<20))-100))
	runtime.AddCleanup(new(*byte), func(struct{}) { keepHeapFloor() }, struct{}{})
}
