package durable

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

// faultyLease and faultyTimeout are short, so that many faults outlast them in little time.
const faultyLease, faultyTimeout = 2 * time.Second, 400 * time.Millisecond

// setAndCancel repeats each call until it succeeds. The item would be there for an hour if a failed Set landed afterwards.
func setAndCancel(ctx context.Context, c *Cache[int], key string, note func(event, key string, value int, id string)) {
	for c.Set(ctx, key, 0, time.Hour) != nil {
		note("doubted", key, 0, "-")
	}
	for {
		if _, _, err := c.Cancel(ctx, key); err == nil {
			note("gone", key, 0, "-")
			return
		}
	}
}

// cancelSlowly cancels timeouts that one replica has taken over from another, which may only be frozen.
func cancelSlowly(ctx context.Context, c *Cache[int], note func(event, key string, value int, id string)) {
	for range time.Tick(200 * time.Millisecond) {
		for p, err := range c.Waiting(ctx, "") {
			if err == nil && p.Error == errTakenOver.Error() {
				_ = cancelAndNote(ctx, c, p.Key, note)
			}
		}
	}
}

// replica is a program with a network of its own.
type replica struct {
	*testproc.Process
	proxy *testproc.Proxy
}

func pauseFor(d time.Duration) { <-time.After(d) }

var faults = map[string]func(p *place, r *replica, rnd *rand.Rand){
	"delay": func(_ *place, r *replica, rnd *rand.Rand) {
		r.proxy.Change(func(l *testproc.Link) { l.Delay = time.Duration(rnd.Int64N(int64(faultyTimeout + faultyTimeout/4))) })
		pauseFor(2 * faultyTimeout)
		r.proxy.Change(func(l *testproc.Link) { l.Delay = 0 })
	},
	"stall": func(_ *place, r *replica, _ *rand.Rand) {
		defer r.proxy.Stall(testproc.Requests)()
		pauseFor(3 * faultyTimeout)
	},
	"dropped replies": func(_ *place, r *replica, _ *rand.Rand) {
		defer r.proxy.Stall(testproc.Replies)()
		pauseFor(faultyTimeout / 4)
		r.proxy.Break()
	},
	"late delivery": func(_ *place, r *replica, rnd *rand.Rand) {
		defer r.proxy.Stall(testproc.Requests)()
		pauseFor(faultyTimeout / 8)
		r.proxy.Break()
		pauseFor(time.Duration(rnd.Int64N(int64(2 * faultyTimeout))))
	},
	// The replica wakes to claims that came meanwhile. Its callbacks end first, since nothing can keep one that has begun from going on.
	"freeze": func(p *place, r *replica, _ *rand.Rand) {
		release := r.proxy.Stall(testproc.Replies)
		pauseFor(faultyTimeout / 2)
		p.ok(r.Process.Process.Signal(syscall.SIGSTOP))
		pauseFor(faultyTimeout / 8)
		release()
		pauseFor(faultyLease + time.Second)
		p.ok(r.Process.Process.Signal(syscall.SIGCONT))
	},
}

func TestRules1To6HoldWhileProgramsAreKilledOrFrozenOnAFaultyNetwork(t *testing.T) {
	testproc.Slow(t)
	self, err := os.Executable()
	require.NoError(t, err)
	p, rnd := inRealTime(t, faultyLease), rand.New(rand.NewPCG(1, 1))
	record := filepath.Join(t.TempDir(), "record")
	start := func(r *replica, run string) {
		r.Process = testproc.Start(t, exec.Command(self, "program", "", r.proxy.URL(), record, run))
		r.Await(t, "running", 1)
	}
	var replicas [2]replica
	for i := range replicas {
		replicas[i].proxy = testproc.StartProxy(t, testproc.Link{To: p.redis.Addr})
		start(&replicas[i], fmt.Sprint("faulty-", i))
	}
	names := []string{"delay", "stall", "dropped replies", "late delivery", "freeze"}
	for i := range *kills {
		r := &replicas[rnd.IntN(2)]
		for _, name := range []string{names[i%len(names)], "late delivery"} {
			pauseFor(faultyTimeout / 2)
			faults[name](p, r, rnd)
		}
		pauseFor(faultyTimeout + time.Duration(rnd.Int64N(int64(faultyTimeout))))
		r.Kill()
		require.Equal(t, -1, r.ExitCode(t), "it ended by itself")
		start(r, fmt.Sprint("faulty", i))
	}
	replicas[0].Kill()
	replicas[1].Kill()
	pauseFor(faultyTimeout) // for what they have sent

	c := openIn(p, Options[int]{})
	text, err := os.ReadFile(record)
	p.ok(err)
	for e, err := range c.List(p.ctx, "long-") {
		p.ok(err)
		require.NotContains(t, string(text), "gone "+e.Key+" ", "a Set has landed after a Cancel")
		_, _, err = c.Cancel(p.ctx, e.Key)
		p.ok(err)
	}
	start(&replicas[0], "last")
	require.Zero(t, replicas[0].ExitCode(t))
	text, err = os.ReadFile(record)
	p.ok(err)
	assert.Positive(t, checkRecord(t, string(text))["doubted"])
	testproc.Eventually(t, func() bool { return len(p.redis.Leftovers(t)) == 0 })
}
