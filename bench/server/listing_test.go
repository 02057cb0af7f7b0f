package server

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/bench/internal/report"
	"github.com/cacherkit/cacherkit/internal/testproc"
)

// BenchmarkListing pages through a million items as fast as one client can, with and without matches,
// and by deadline.
func BenchmarkListing(b *testing.B) {
	cacherd := build(b)
	report.Table("Listing a million items", "", "pages", "worst page ms", "seconds", "worst GET ms", "worst PUT ms")
	for _, store := range []string{"memory", testproc.StartRedis(b).URL()} {
		s := serve(b, cacherd, "--store", store)
		fill(b, s, million)
		for _, query := range []string{"prefix=key", "prefix=none", "order=deadline"} {
			var page struct{ Next string }
			pages, worst := 0, time.Duration(0)
			cells := worstDuring(b, s, func() {
				for ; pages == 0 || page.Next != ""; pages++ {
					began := time.Now()
					body := call(b, "GET", s.URL+"/manage/default/objects?limit=1000&"+query+"&cursor="+page.Next, "")
					worst = max(worst, time.Since(began))
					require.NoError(b, json.Unmarshal([]byte(body), &page))
				}
			})
			kind, _, _ := strings.Cut(store, ":")
			report.Row(append([]string{kind + ", " + query, fmt.Sprint(pages), fmt.Sprint(worst.Milliseconds())}, cells...)...)
		}
		s.Kill()
	}
}
