package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

func TestKill9LosesNothingWithAJournal(t *testing.T) { killRepeatedly(t, 20) }

// killRepeatedly kills a server under every kind of load, and checks each start against what
// the clients saw acknowledged.
func killRepeatedly(t *testing.T, kills int) {
	testproc.Slow(t)
	dir, rnd, orders := t.TempDir(), rand.New(rand.NewPCG(2, 2)), newOrders()
	receiver := httptest.NewServer(orders)
	t.Cleanup(receiver.Close)
	config := configFile(t, `{"hooks": {"h": {"url": %q, "secret": %q}}, "nodes": [{"name": "scratch"}]}`, receiver.URL, secret)
	args := []string{"--addr", "127.0.0.1:0", "--data-dir", dir, "--backup-dir", dir, "--config", config, "--enable", "all", "--slots", "0", "--max-events", "1000000"}
	compacting := func() bool {
		logs, _ := filepath.Glob(filepath.Join(dir, "journal", "default", "*.log"))
		return len(logs) > 1
	}

	s := run(t, args...)
	for i := range 8 { // so that a compaction takes a while
		want(t, 200, "PUT", fmt.Sprint(s.URL, "/object/ballast", i), strings.Repeat("b", 1<<20))
	}
	stream := &listener{keys: map[string]bool{}}
	stream.read(t, s.URL, func() bool { return stream.id != "" })
	loads := []load{newObjects("a"), newObjects("b"), newObjects("c"), &counter{}, newBatches(t, s.URL), orders, orders, stream, filler{}}
	var acknowledged atomic.Int64
	duringCompaction, duringStart := 0, 0
	for kill := range kills {
		var wg sync.WaitGroup
		for _, l := range loads {
			url, rnd := s.URL, rand.New(rand.NewPCG(rnd.Uint64(), 0))
			wg.Go(func() {
				for l.step(t, url, rnd) {
					acknowledged.Add(1)
				}
			})
		}
		wait := 200 * time.Millisecond
		if kill%4 == 3 {
			testproc.Eventually(t, compacting)
			wait /= 20
		}
		<-time.After(time.Duration(rnd.Int64N(int64(wait))))
		s.Kill()
		wg.Wait()
		if compacting() {
			duringCompaction++
		}
		if kill%5 == 4 {
			starting := testproc.Start(t, exec.Command(cacherd, args...))
			<-time.After(time.Duration(rnd.Int64N(int64(40 * time.Millisecond))))
			starting.Kill()
			duringStart++
		}

		s = run(t, append(args, "--fsync", []string{"always", "1s"}[rnd.IntN(2)])...)
		for _, l := range loads {
			l.check(t, s.URL)
		}
		require.False(t, t.Failed(), "after kill %d", kill+1)
	}

	orders.checkAll(t, s, stream)
	t.Logf("%d kills under load, %d of them in a compaction, and %d more at the start; %d requests acknowledged", kills, duringCompaction, duringStart, acknowledged.Load())
	assert.Positive(t, duringCompaction)
}
