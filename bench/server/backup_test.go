package server

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// worstDuring returns how long work took, and the slowest GET and PUT meanwhile.
func worstDuring(b *testing.B, s *testproc.Server, work func()) (cells []string) {
	var done atomic.Bool
	var wg sync.WaitGroup
	var worst [2]time.Duration
	for i, method := range []string{"GET", "PUT"} {
		wg.Go(func() {
			for !done.Load() {
				start := time.Now()
				call(b, method, s.URL+"/object/key:1", map[string]string{"PUT": value}[method])
				worst[i] = max(worst[i], time.Since(start))
				time.Sleep(time.Millisecond)
			}
		})
	}
	start := time.Now()
	work()
	took := time.Since(start)
	done.Store(true)
	wg.Wait()
	return []string{fmt.Sprintf("%.1f", took.Seconds()), fmt.Sprint(worst[0].Milliseconds()), fmt.Sprint(worst[1].Milliseconds())}
}

func BenchmarkBackup(b *testing.B) {
	cacherd, dir := build(b), b.TempDir()
	start := func() *testproc.Server {
		cmd := exec.Command(cacherd, "--addr", "127.0.0.1:0", "--slots", "0", "--enable", "all", "--backup-dir", dir, "--backup-interval", "1h")
		cmd.Env = append(os.Environ(), "GODEBUG=gctrace=1")
		return testproc.StartServer(b, cmd)
	}
	// memory gives the peaks so far: the live heap after any collection, and the resident size.
	memory := func(s *testproc.Server) []string {
		live := 0
		for _, m := range regexp.MustCompile(`->(\d+) MB,`).FindAllStringSubmatch(s.Output(), -1) {
			n, _ := strconv.Atoi(m[1])
			live = max(live, n)
		}
		return []string{fmt.Sprint(live), fmt.Sprintf("%.0f", s.PeakRSS(b)/(1<<20))}
	}
	row := func(name string, s *testproc.Server, cells ...string) {
		report.Row(append(append([]string{name}, cells...), memory(s)...)...)
	}

	report.Table("A million items of 100 bytes", "", "seconds", "worst GET ms", "worst PUT ms", "peak live heap MiB", "peak RSS MiB")
	s := start()
	fill(b, s, 1_000_000)
	row("no backup, under wrk", s, worstDuring(b, s, func() {
		for range 4 { // long enough for the heap to reach its usual size
			wrk(b, target{url: s.URL + "/object/key:2"})
		}
	})...)
	var name string
	row("backup", s, worstDuring(b, s, func() { name = regexp.MustCompile(`backup-[^"]+`).FindString(call(b, "GET", s.URL+"/backup", "")) })...)
	row("restore over the same items", s, worstDuring(b, s, func() { call(b, "GET", s.URL+"/restore?"+name, "") })...)
	batches(b, s.URL+"/set", 1_000_000, func(int) string { return value })
	row("restore over a million other values", s, worstDuring(b, s, func() { call(b, "GET", s.URL+"/restore?"+name, "") })...)
	s.Kill()

	began := time.Now()
	s = start()
	row("restore at start", s, fmt.Sprintf("%.1f", time.Since(began).Seconds()), "–", "–")
}
