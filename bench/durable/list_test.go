//go:build unix

package durable

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/durable"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// BenchmarkList lists a million items beside a writer, and again to see how much memory that takes.
func BenchmarkList(b *testing.B) {
	report.Table("List, a million items", "", "all, s", "none with the prefix, s", "worst Set, ms", "most added heap, MiB")
	for _, name := range []string{inDirectory.name, onRedis.name} {
		ctx, o := b.Context(), durable.Options[[]byte]{Dir: b.TempDir(), Fsync: time.Second}
		if name == onRedis.name {
			o = durable.Options[[]byte]{Redis: testproc.StartRedis(b).URL(), Shards: 4}
		}
		c, err := durable.Open(ctx, o)
		require.NoError(b, err)
		each(b, 256, million, func(i int) error { return c.Set(ctx, keyOf(i), value, time.Hour) })
		list := func(prefix string, want int, sometimes func()) float64 {
			n, began := 0, time.Now()
			for _, err := range c.List(ctx, prefix) {
				if require.NoError(b, err); n%90_000 == 0 {
					sometimes()
				}
				n++
			}
			require.Equal(b, want, n)
			return time.Since(began).Seconds()
		}
		before, added := heap(), 0.0
		list("", million, func() { added = max(added, heap()-before) })

		var done atomic.Bool
		worst := make(chan time.Duration)
		go func() {
			var longest time.Duration
			for i := 0; !done.Load(); i++ {
				began := time.Now()
				assert.NoError(b, c.Set(ctx, keyOf(i%million), value, time.Hour))
				longest = max(longest, time.Since(began))
				time.Sleep(time.Millisecond)
			}
			worst <- longest
		}()
		all, none := list("", million, func() {}), list("other", 0, func() {})
		done.Store(true)
		report.Row(name, fmt.Sprintf("%.1f", all), fmt.Sprintf("%.1f", none), fmt.Sprint((<-worst).Milliseconds()), fmt.Sprintf("%.0f", added/(1<<20)))
		require.NoError(b, c.Close(ctx))
	}
}
