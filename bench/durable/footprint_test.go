//go:build unix

package durable

import (
	"fmt"
	"regexp"
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/durable"
)

const million = 1_000_000

func heap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// fromRedis returns the sum of those figures of INFO, or 0 without a Redis.
func (t timeouts) fromRedis(b *testing.B, names string) (sum float64) {
	if t.redis == nil {
		return 0
	}
	for _, m := range regexp.MustCompile(`(?m)^(?:`+names+`):([\d.]+)`).FindAllStringSubmatch(t.redis.Do(b, "info"), -1) {
		n, err := strconv.ParseFloat(m[1], 64)
		require.NoError(b, err)
		sum += n
	}
	return sum
}

// cpu returns the seconds of this process and of the Redis.
func (t timeouts) cpu(b *testing.B) float64 {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano()+usage.Stime.Nano()).Seconds() + t.fromRedis(b, "used_cpu_sys|used_cpu_user")
}

// BenchmarkMillion measures a cache of a million items that are due in an hour.
func BenchmarkMillion(b *testing.B) {
	report.Table("A million items", "", "Open, s", "bytes per item", "idle, % of a core")
	for _, s := range []subject{inDirectory, onRedis} {
		before, o := heap(), durable.Options[[]byte]{Dir: b.TempDir()}
		var t timeouts
		if s.name == inDirectory.name {
			t = openDurable(b, o, nil, nil)
		} else {
			t = s.open(b, 0, nil)
			o = durable.Options[[]byte]{Redis: t.redis.URL()}
		}
		each(b, 256, million, func(i int) error { return t.set(keyOf(i), value, time.Hour) })
		bytes := heap() - before + t.fromRedis(b, "used_memory")
		var opens []float64
		for range 5 {
			redis := t.redis
			t.close()
			t = timeouts{}
			heap()
			began := time.Now()
			t = openDurable(b, o, redis, nil)
			opens = append(opens, time.Since(began).Seconds())
		}
		bytes = max(bytes, heap()-before+t.fromRedis(b, "used_memory"))

		const idle = 20 * time.Second
		time.Sleep(5 * time.Second) // for the runtime to give memory back
		used := t.cpu(b)
		time.Sleep(idle)
		report.Row(s.name, fmt.Sprintf("%.2f", report.Median(opens)), fmt.Sprintf("%.0f", bytes/million), fmt.Sprintf("%.2f", (t.cpu(b)-used)/idle.Seconds()*100))
		t.end()
	}
}
