package server

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/internal/testproc"
	"github.com/cacherkit/cacherkit/restserver/client"
)

func BenchmarkEvents(b *testing.B) {
	const keys = 100_000
	cacherd := build(b)
	report.Table("100,000 keys expire over ten seconds", "store", "events", "distinct keys", "p50 ms late", "p99", "worst")
	for name, store := range map[string]string{"memory": "memory", "Redis": testproc.StartRedis(b).URL()} {
		s := serve(b, cacherd, "--store", store)
		fill(b, s, keys)
		c, err := client.New(s.URL, client.Options{})
		require.NoError(b, err)

		first := time.Now().Add(5 * time.Second)
		ctx, cancel := context.WithDeadline(b.Context(), first.Add(12*time.Second))
		var late []float64
		seen := map[string]bool{}
		for e, err := range c.Watch(ctx, client.WatchOptions{OnConnect: func() {
			batches(b, s.URL+"/expire", keys, func(i int) string { return fmt.Sprint(time.Until(first).Seconds()*1000 + float64(i)/10) })
			require.Positive(b, time.Until(first), "the set-up took too long")
		}}) {
			require.NoError(b, err)
			require.Equal(b, client.Timeout, e.Type)
			late, seen[e.Key] = append(late, time.Since(e.Deadline).Seconds()*1000), true
		}
		cancel()
		at := func(q float64) string { return fmt.Sprintf("%.1f", report.Quantile(late, q)) }
		report.Row(name, fmt.Sprint(len(late)), fmt.Sprint(len(seen)), at(0.5), at(0.99), at(1))
		require.Len(b, late, keys)
		require.Len(b, seen, keys)
		s.Kill()
	}
}
