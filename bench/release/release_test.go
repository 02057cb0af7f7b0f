// Package release measures today's code beside the last release, in one run. Each benchmark runs
// once, and prints a table.
package release

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/bench/internal/sortedset"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

var (
	commit = flag.String("release", "a711481", "the commit to compare with")
	rounds = flag.Int("rounds", 5, "rounds to take the median of")
)

type figures map[string]float64

// run reads the figures that a job prints.
func run(b *testing.B, job string, args ...string) figures {
	cmd := exec.Command(job, args...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	require.NoError(b, err)
	f := figures{}
	for line := range strings.Lines(string(out)) {
		name, number, _ := strings.Cut(strings.TrimSpace(line), "\t")
		f[name], err = strconv.ParseFloat(number, 64)
		require.NoError(b, err)
	}
	return f
}

// builds returns the job program of the release, and today's.
func builds(b *testing.B) []string {
	return []string{testproc.BuildAt(b, *commit, "bench/release/job"), testproc.BuildAt(b, "", "bench/release/job")}
}

// compare prints the median of each figure for both builds, and that of today's over the release's within a round.
func compare(b *testing.B, jobs []string, title string, measure func(b *testing.B, job string) figures) {
	b.Run(title, func(b *testing.B) {
		var runs [2][]figures
		report.Interleave(2, *rounds, func(i int) float64 { runs[i] = append(runs[i], measure(b, jobs[i])); return 0 })
		report.Table(title, "", *commit, "today", "ratio")
		for _, name := range slices.Sorted(maps.Keys(runs[0][0])) {
			var then, now, ratios []float64
			for round := range *rounds {
				then, now = append(then, runs[0][round][name]), append(now, runs[1][round][name])
				ratios = append(ratios, now[round]/then[round])
			}
			report.Row(name, fmt.Sprintf("%.6g", round(report.Median(then))), fmt.Sprintf("%.6g", round(report.Median(now))), fmt.Sprintf("%.2f", report.Median(ratios)))
		}
	})
}

// round keeps three digits.
func round(n float64) float64 {
	n, _ = strconv.ParseFloat(fmt.Sprintf("%.3g", n), 64)
	return n
}

func BenchmarkDirectory(b *testing.B) {
	jobs := builds(b)
	for _, args := range [][]string{{"writes"}, {"verdicts"}, {"-callers=1", "writes"}, {"-callers=1", "verdicts"}, {"server"}} {
		compare(b, jobs, strings.Join(args, " "), func(b *testing.B, job string) figures {
			return run(b, job, append([]string{"-dir", b.TempDir()}, args...)...)
		})
	}
}

func BenchmarkRedis(b *testing.B) {
	jobs := builds(b)
	onRedis := func(b *testing.B, job string, args ...string) figures {
		redis := testproc.StartRedis(b)
		defer redis.Kill()
		return run(b, job, append([]string{"-redis", redis.Addr}, args...)...)
	}
	for _, args := range [][]string{{"writes"}, {"-callers=1", "verdicts"}, {"server"}} {
		compare(b, jobs, strings.Join(args, " "), func(b *testing.B, job string) figures { return onRedis(b, job, args...) })
	}
	compare(b, jobs, "verdicts", func(b *testing.B, job string) figures {
		f := onRedis(b, job, "verdicts")
		f["Redis's CPU for a Renew, over that for an Expire"] = f["Renew, µs of Redis"] / f["Expire, µs of Redis"]
		return f
	})
	cacherd := testproc.BuildAt(b, "", "restserver/cmd/cacherd")
	compare(b, jobs, "verdicts beside today's cacherd", func(b *testing.B, job string) figures {
		redis := testproc.StartRedis(b)
		defer redis.Kill()
		defer testproc.StartServer(b, exec.Command(cacherd, "--addr", "127.0.0.1:0", "--store", redis.URL(), "--durable", "toExpire,toRenew")).Kill()
		return run(b, job, "-redis", redis.Addr, "verdicts")
	})
	compare(b, jobs, "-callers=1 writes", func(b *testing.B, job string) figures {
		f := onRedis(b, job, "-callers=1", "writes")
		f["Redis's CPU for a Set, over the hand-written script's"] = f["Set, µs of Redis"] / setByHand(b)
		return f
	})
}

// setByHand returns the microseconds of Redis for each Set of one caller, on keys that are there.
func setByHand(b *testing.B) float64 {
	const keys, n = 50_000, 5500
	redis := testproc.StartRedis(b)
	defer redis.Kill()
	t := sortedset.New(redis.Addr, 1)
	defer t.Close()
	set := func(i int) {
		require.NoError(b, t.SetUntil(b.Context(), "key:"+strconv.Itoa(i), strings.Repeat("x", 100), time.Now().Add(time.Hour)))
	}
	cpu := func() (seconds float64) {
		for _, m := range regexp.MustCompile(`used_cpu_(?:sys|user):([\d.]+)`).FindAllStringSubmatch(redis.Do(b, "info", "cpu"), -1) {
			part, _ := strconv.ParseFloat(m[1], 64)
			seconds += part
		}
		return seconds
	}
	for i := range keys {
		set(i)
	}
	before := cpu()
	for range n {
		set(rand.N(keys))
	}
	return (cpu() - before) * 1e6 / n
}

// BenchmarkStart opens a directory of a million items that are all live, or all overdue. It needs Linux.
func BenchmarkStart(b *testing.B) {
	jobs, live, overdue := builds(b), b.TempDir(), b.TempDir()
	const ttl = 30 * time.Second
	deadline := time.Now().Add(ttl + time.Second)
	run(b, jobs[0], "-dir", overdue, "fill", ttl.String())
	require.Positive(b, time.Until(deadline)-time.Second, "the items took too long to store")
	run(b, jobs[0], "-dir", live, "fill", "24h")
	time.Sleep(time.Until(deadline))
	compare(b, jobs, "a start", func(b *testing.B, job string) figures {
		start := func(filled string) figures {
			dir := b.TempDir()
			defer os.RemoveAll(dir)
			require.NoError(b, os.CopyFS(dir, os.DirFS(filled)))
			require.NoError(b, exec.Command("sync").Run()) // or Open would wait for the copy to be written
			return run(b, job, "-dir", dir, "start")
		}
		l, o := start(live), start(overdue)
		return figures{
			"Open, s": l["Open, s"], "MiB, all live": l["peak KiB"] / 1024, "MiB, all overdue": o["peak KiB"] / 1024, "Overdue over live": o["peak KiB"] / l["peak KiB"],
		}
	})
}

// BenchmarkStall needs 10 GiB of memory, and as much disk.
func BenchmarkStall(b *testing.B) {
	compare(b, builds(b), "a compaction of ten million items", func(b *testing.B, job string) figures {
		dir := b.TempDir()
		defer os.RemoveAll(dir)
		return run(b, job, "-dir", dir, "stall")
	})
}
