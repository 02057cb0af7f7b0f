package server

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/bench/internal/sortedset"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// receiver answers 200 at once, and counts.
type receiver struct {
	calls  atomic.Int64
	last   atomic.Pointer[time.Time]
	config string // sends every timeout here
}

func newReceiver(b *testing.B) *receiver {
	r := &receiver{config: filepath.Join(b.TempDir(), "config.json")}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
		_, _ = io.Copy(io.Discard, req.Body)
		r.count()
	}))
	b.Cleanup(server.Close)
	text := fmt.Sprintf(`{"onTimeout": "h", "hooks": {"h": {"url": %q, "secret": "whsec_dGhpcyBrZXkgb25seSBzaWducyBiZW5jaG1hcmtz"}}}`, server.URL)
	require.NoError(b, os.WriteFile(r.config, []byte(text), 0o600))
	return r
}

func (r *receiver) count() {
	now := time.Now()
	r.last.Store(&now)
	r.calls.Add(1)
}

// await returns when the last of that many calls came.
func (r *receiver) await(b *testing.B, calls int) time.Time {
	for began := time.Now(); r.calls.Load() < int64(calls); time.Sleep(5 * time.Millisecond) {
		require.Less(b, time.Since(began), 10*time.Minute)
	}
	return *r.last.Load()
}

// job is how one run of the deliveries went. The figures of Redis are 0 without one.
type job struct{ rate, earlyRate, redisMicros, scriptMillis float64 }

func redisFigure(b *testing.B, redis *testproc.Redis, section, pattern string) float64 {
	n, err := strconv.ParseFloat(regexp.MustCompile(pattern + `([\d.]+)`).FindStringSubmatch(redis.Do(b, "info", section))[1], 64)
	require.NoError(b, err)
	return n
}

// redisCPU is the seconds of the whole process, networking included.
func redisCPU(b *testing.B, redis *testproc.Redis) float64 {
	return redisFigure(b, redis, "cpu", "used_cpu_sys:") + redisFigure(b, redis, "cpu", "used_cpu_user:")
}

// measure follows the deliveries from their deadline on.
func (r *receiver) measure(b *testing.B, items int, deadline time.Time, redis *testproc.Redis) (j job) {
	const early = 2 * time.Second
	require.Greater(b, time.Until(deadline), 200*time.Millisecond, "the items took too long to store")
	time.Sleep(time.Until(deadline) - 200*time.Millisecond)
	var before float64
	if redis != nil {
		redis.Do(b, "config", "resetstat")
		before = redisCPU(b, redis)
	}
	time.Sleep(time.Until(deadline) + early)
	soon := float64(r.calls.Load())
	took := r.await(b, items).Sub(deadline)
	j.rate, j.earlyRate = float64(items)/took.Seconds(), soon/min(took, early).Seconds()
	if redis != nil {
		j.redisMicros = (redisCPU(b, redis) - before) * 1e6 / float64(items)
		j.scriptMillis = redisFigure(b, redis, "latencystats", "evalsha:p100=") / 1000
	}
	require.Equal(b, int64(items), r.calls.Load())
	return j
}

func startMeasuredRedis(b *testing.B) *testproc.Redis {
	return testproc.StartRedis(b, "--latency-tracking-info-percentiles", "100")
}

func deadlineFor(items int) time.Time {
	return time.Now().Add(time.Second + time.Duration(items)*50*time.Microsecond)
}

func deliver(b *testing.B, cacherd string, items int, store string, args ...string) job {
	var redis *testproc.Redis
	switch store {
	case "journal":
		args = append(args, "--data-dir", b.TempDir())
	case "Redis":
		redis = startMeasuredRedis(b)
		defer redis.Kill()
		args = append(args, "--store", redis.URL())
	}
	r := newReceiver(b)
	s := serve(b, cacherd, append(args, "--config", r.config)...)
	defer s.Kill()
	began := time.Now()
	fill(b, s, items)
	deadline := deadlineFor(items).Add(time.Since(began)) // a batch takes longer the more shards it is split over
	batches(b, s.URL+"/expire", items, func(int) string { return fmt.Sprint(time.Until(deadline).Milliseconds() + 1) })
	return r.measure(b, items, deadline, redis)
}

func deliverByHand(b *testing.B, items int) job {
	const goroutines = 32
	redis, r := startMeasuredRedis(b), &receiver{}
	defer redis.Kill()
	timeouts, deadline := sortedset.New(redis.Addr, goroutines), deadlineFor(items)
	defer timeouts.Close()
	var wg sync.WaitGroup
	defer wg.Wait()
	for g := range goroutines {
		wg.Go(func() {
			for i := g; i < items; i += goroutines {
				assert.NoError(b, timeouts.SetUntil(b.Context(), fmt.Sprint("key:", i), value, deadline))
			}
			time.Sleep(time.Until(deadline))
			for n, err := 1, error(nil); n > 0 && assert.NoError(b, err); {
				n, err = timeouts.Work(b.Context(), func(_, _ string) { r.count() })
			}
		})
	}
	return r.measure(b, items, deadline, redis)
}

// BenchmarkDelivery times the webhooks of items that share a deadline.
func BenchmarkDelivery(b *testing.B) {
	const items, rounds = 60_000, 5
	cacherd := build(b)
	subjects := []struct {
		name string
		run  func() job
	}{
		{"Memory", func() job { return deliver(b, cacherd, items, "memory") }},
		{"Journal", func() job { return deliver(b, cacherd, items, "journal") }},
		{"Redis", func() job { return deliver(b, cacherd, items, "Redis") }},
		{"Redis, 16 shards", func() job { return deliver(b, cacherd, items, "Redis", "--shards", "16") }},
		{"Redis, 256 shards", func() job { return deliver(b, cacherd, items, "Redis", "--shards", "256") }},
		{"A hand-written sorted set, calling a Go function", func() job { return deliverByHand(b, items) }},
	}
	jobs := make([][]job, len(subjects))
	report.Interleave(len(subjects), rounds, func(i int) float64 { jobs[i] = append(jobs[i], subjects[i].run()); return 0 })

	median := func(jobs []job, format string, of func(round int, j job) float64) string {
		var samples []float64
		for round, j := range jobs {
			samples = append(samples, of(round, j))
		}
		if report.Median(samples) == 0 {
			return ""
		}
		return fmt.Sprintf(format, report.Median(samples))
	}
	row := func(name string, own []job) {
		report.Row(name,
			median(own, "%.0f", func(_ int, j job) float64 { return j.rate }),
			median(own, "%.2fx", func(round int, j job) float64 { return j.rate / jobs[0][round].rate }),
			median(own, "%.2fx", func(round int, j job) float64 { return j.earlyRate / jobs[0][round].rate }),
			median(own, "%.0f", func(_ int, j job) float64 { return j.redisMicros }),
			median(own, "%.1f", func(_ int, j job) float64 { return j.scriptMillis }))
	}
	report.Table("60,000 items of 100 bytes that share a deadline", "", "a second", "ratio", "in the first 2 s", "µs of Redis each", "longest script ms")
	for i, subject := range subjects {
		row(subject.name, jobs[i])
	}
	row("Redis, 600,000 items", []job{deliver(b, cacherd, 10*items, "Redis")})
}

// BenchmarkDeliveryOfOne times lone timeouts, from the deadline to the receiver.
func BenchmarkDeliveryOfOne(b *testing.B) {
	cacherd := build(b)
	report.Table("300 timeouts, one at a time", "", "p50 ms late", "p99")
	for _, store := range [][]string{{"Memory", "--store", "memory"}, {"Journal", "--data-dir", b.TempDir()}, {"Redis", "--store", testproc.StartRedis(b).URL()}} {
		r := newReceiver(b)
		s := serve(b, cacherd, append(store[1:], "--config", r.config)...)
		var late []float64
		for i := range 300 {
			ttl := time.Duration(20+rand.IntN(20)) * time.Millisecond
			deadline := time.Now().Add(ttl)
			call(b, "PUT", fmt.Sprint(s.URL, "/object/key?ttl=", ttl), value)
			late = append(late, r.await(b, i+1).Sub(deadline).Seconds()*1000)
		}
		report.Row(store[0], fmt.Sprintf("%.1f", report.Median(late)), fmt.Sprintf("%.1f", report.Quantile(late, 0.99)))
		s.Kill()
	}
}
