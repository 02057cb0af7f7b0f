package main

import (
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
)

func liveHeap() float64 {
	var m runtime.MemStats
	for range 3 { // finalizers and pools take more than one cycle
		runtime.GC()
	}
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// bytesPerItem gives the cache its own copy of each key, so that their text counts.
func bytesPerItem(s subject, o setup, keys []string, hooked bool) float64 {
	o.ttl = time.Hour
	before := liveHeap()
	c := s.start(o)
	defer c.close()
	set := c.set
	if hooked {
		set = func(key string, v value) { c.setHooked(key, v, o.ttl) }
	}
	c.set = func(key string, v value) { set(strings.Clone(key), v) }
	c.fill(keys)
	defer runtime.KeepAlive(keys)
	return (liveHeap() - before) / float64(len(keys))
}

func emptyBytes() float64 {
	caches := make([]cache, 1000)
	before := liveHeap()
	for i := range caches {
		caches[i] = ours.start(setup{slots: 1_000_000})
	}
	bytes := (liveHeap() - before) / float64(len(caches))
	for _, c := range caches {
		c.close()
	}
	return bytes
}

func memory() {
	keys := million()
	limited := setup{slots: len(keys)}
	report.Table("Bytes per item at a million items", "", "bytes")
	plain := bytesPerItem(ours, limited, keys, false)
	report.Row(ours.name, whole(plain))
	added := func(by string, o setup, hooked bool) {
		report.Row("added by "+by, fmt.Sprint(int(bytesPerItem(ours, o, keys, hooked)-plain+0.5)))
	}
	added("Sliding", setup{slots: len(keys), sliding: true}, false)
	added("Cost", setup{slots: len(keys), costed: true}, false)
	added("a per-item hook", limited, true)
	report.Row("cacher without a limit", whole(bytesPerItem(ours, setup{}, keys, false)))
	for _, s := range []subject{exactOrders[3], otterPeer, theinePeer, ristrettoPeer, ttlcachePeer, goCachePeer, timersPeer} {
		report.Row(s.name, whole(bytesPerItem(s, limited, keys, false)))
	}
	report.Row("an empty cacher, in all", whole(emptyBytes()))
}

func growth() {
	report.Table("Growth", "", "items", "read ns", "overwrite ns", "bytes per item")
	for _, n := range []int{100_000, 1_000_000, 10_000_000} {
		keys := makeKeys(n)
		j := job{goroutines: 2, script: zipf(keys, nil)}
		scripts := j.scripts()
		for _, s := range []subject{ours, otterPeer} {
			c := s.start(setup{slots: n, ttl: time.Hour})
			c.fill(keys)
			ns := report.Interleave(2, 3, func(i int) float64 { return play(c, scripts, []action{read, write}[i]) })
			c.close()
			report.Row(s.name, fmt.Sprint(n), whole(report.Median(ns[0])), whole(report.Median(ns[1])), whole(bytesPerItem(s, setup{slots: n}, keys, false)))
		}
	}
}
