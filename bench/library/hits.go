package main

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
)

// readTrace expands lines of "first count ..." into count consecutive keys.
func readTrace(path string) (keys []string) {
	file := must(os.Open(path))
	defer file.Close()
	var r io.Reader = file
	if strings.HasSuffix(path, ".gz") {
		r = must(gzip.NewReader(file))
	}
	lines := bufio.NewScanner(r)
	for n := 1; lines.Scan(); n++ {
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))
		if line == "" {
			continue
		}
		var first, count int
		if _, err := fmt.Sscan(line, &first, &count); err != nil {
			log.Fatalf("%s, line %d: want a first block and a count: %v", path, n, err)
		}
		for i := range count {
			keys = append(keys, strconv.Itoa(first+i))
		}
	}
	check(lines.Err())
	return keys
}

func hitRatio() {
	if *trace == "" {
		fmt.Println("\nHit ratios skipped: no -trace.")
		return
	}
	keys := readTrace(*trace)
	report.Table(fmt.Sprintf("Hit ratio over %d accesses", len(keys)), "", "1,000 slots", "5,000 slots", "20,000 slots")
	for _, s := range slices.Concat([]subject{ours}, exactOrders, []subject{otterPeer, theinePeer, ristrettoPeer, ttlcachePeer}) {
		row := []string{s.name}
		for _, slots := range []int{1000, 5000, 20_000} {
			c, hits := s.start(setup{slots: slots, ttl: time.Hour}), 0
			for _, key := range keys {
				if c.get(key) {
					hits++
				} else {
					c.set(key, value{})
					c.wait()
				}
			}
			c.close()
			row = append(row, fmt.Sprintf("%.1f%%", 100*float64(hits)/float64(len(keys))))
		}
		report.Row(row...)
	}
}
