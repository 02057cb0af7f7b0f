package durable

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/cacherkit/cacherkit/internal/testproc"
)

var kills = flag.Int("kills", 12, "how often the kill test kills its program")

// program is what the test binary is when the kill test starts it. It appends what it does to a
// file that all runs share, as lines of an event, a key, a value and an ID.
func program(dir, redis, record, run string) error {
	file, err := os.OpenFile(record, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	note := func(event, key string, value int, id string) { _, _ = fmt.Fprintln(file, event, key, value, id) }
	ctx, b, faulty := context.Background(), defaultBackend(), strings.HasPrefix(run, "faulty")
	if faulty {
		b.redis.Lease, b.redis.Timeout = faultyLease, faultyTimeout
	}
	onTimeout := func(_ context.Context, t Timeout[int]) (Verdict, error) {
		note("started", t.Key, t.Value, t.ID)
		<-time.After(rand.N(3 * time.Millisecond))
		switch n := rand.N(20); {
		case faulty && t.Attempt == 1 && time.Since(t.Deadline) > faultyLease:
			note("takenOver", t.Key, t.Value, "-")
			return Verdict{}, errTakenOver
		case n == 0 && t.Attempt == 1:
			note("failed", t.Key, t.Value, t.ID)
			return Verdict{}, errors.New("at random")
		case n < 4 && !t.Final:
			note("refreshed", t.Key, t.Value, t.ID)
			return t.Refresh(t.Value+1, rand.N(20*time.Millisecond)+1), nil
		}
		note("expired", t.Key, t.Value, t.ID)
		return t.Expire(), nil
	}
	c, err := open(ctx, Options[int]{Dir: dir, Redis: redis, OnTimeout: onTimeout}, b)
	for tries := 0; faulty && err != nil && tries < 100; tries++ { // a busy machine may outlast the short timeout
		c, err = open(ctx, Options[int]{Redis: redis, OnTimeout: onTimeout}, b)
	}
	if err != nil {
		return err
	} else if faulty {
		go cancelSlowly(ctx, c, note)
	}
	load := func(key string) error {
		if faulty {
			setAndCancel(ctx, c, "long-"+key, note)
		}
		if err := c.Set(ctx, key, 0, rand.N(10*time.Millisecond)+1); err != nil {
			return err
		}
		note("set", key, 0, "-")
		switch rand.N(3) {
		case 0:
			_, err := c.Touch(ctx, key, rand.N(sec)+1)
			return err
		case 1:
			<-time.After(rand.N(20 * time.Millisecond))
			return cancelAndNote(ctx, c, key, note)
		}
		return nil
	}
	failure := make(chan error)
	for g := 0; g < 16 && run != "last"; g++ {
		go func() {
			for i := 0; ; i++ {
				if err := load(fmt.Sprint(run, ".", g, ".", i)); err != nil && (!faulty || !errors.Is(err, ErrUnavailable)) {
					failure <- err
				}
			}
		}()
	}
	fmt.Println("running")
	for {
		select {
		case err := <-failure:
			return err
		case <-time.After(20 * time.Millisecond):
		}
		if s, err := c.Stats(ctx); err != nil && !faulty || run == "last" && s.Len+s.Waiting == 0 {
			return errors.Join(err, c.Close(ctx))
		}
	}
}

var errTakenOver = errors.New("taken over")

// cancelAndNote leaves a Cancel that fails without an outcome in the record.
func cancelAndNote(ctx context.Context, c *Cache[int], key string, note func(event, key string, value int, id string)) error {
	note("cancelling", key, 0, "-")
	_, cancelled, err := c.Cancel(ctx, key)
	if err == nil {
		note(map[bool]string{true: "cancelled", false: "late"}[cancelled], key, 0, "-")
	}
	return err
}

func TestRules1To6HoldWhileProgramsAreKilled(t *testing.T) {
	testproc.Slow(t)
	self, err := os.Executable()
	require.NoError(t, err)
	whereItLasts(t, func(p *place) { killPrograms(p, self) })
}

func TestRules1To6HoldWhileProgramsOfTwoReleasesAreKilled(t *testing.T) {
	testproc.Slow(t)
	self, err := os.Executable()
	require.NoError(t, err)
	in(t, func(p *place) { killPrograms(p, self, testproc.BuildAt(p, "a711481", "durable")) }, "redis")
}

// killPrograms starts the programs in turn, and the first of them once more to finish.
func killPrograms(p *place, programs ...string) {
	record, redis, replicas := filepath.Join(p.TempDir(), "record"), "", 1
	if p.redis != nil {
		redis, replicas = p.redis.URL(), 2
	}
	start := func(program, run string) *testproc.Process {
		return testproc.Start(p, exec.Command(program, "program", p.dir, redis, record, run))
	}
	rnd, running := rand.New(rand.NewPCG(1, 1)), make([]*testproc.Process, replicas)
	for i := range *kills + replicas {
		if victim := running[i%replicas]; victim != nil {
			if i%5 != 4 { // or else it dies as it starts
				victim.Await(p, "running", 1)
			}
			<-time.After(time.Duration(rnd.Int64N(int64(300*time.Millisecond))) / time.Duration(1+i%5/4*10))
			victim.Kill()
			require.Equal(p, -1, victim.ExitCode(p), "it ended by itself")
		}
		if i < *kills {
			running[i%replicas] = start(programs[i%len(programs)], fmt.Sprint(i))
		}
	}
	require.Zero(p, start(programs[0], "last").ExitCode(p))
	text, err := os.ReadFile(record)
	p.ok(err)
	checkRecord(p.T, string(text))
	if p.redis != nil {
		openIn(p, Options[int]{})
		testproc.Eventually(p, func() bool {
			p.pass(sec) // for a poll, each of which clears up a part of what an earlier release has left
			return len(p.redis.Leftovers(p)) == 0
		})
	}
}

func checkRecord(t *testing.T, record string) (count map[string]int) {
	count, ids := map[string]int{}, map[string]string{}
	seen := map[string]map[string]int{} // the events of each key
	for line := range strings.Lines(record) {
		f := strings.Fields(line)
		event, key, timeout, id := f[0], f[1], f[1]+" "+f[2], f[3]
		if seen[key] == nil {
			seen[key] = map[string]int{}
		}
		// A callback that was frozen past its lease may still end, as nothing can stop one that has begun.
		if event == "started" || id != "-" && seen[key]["takenOver"] == 0 {
			require.Zero(t, seen[key]["cancelled"], "after a true Cancel: %s", line)
		}
		if before, repeated := ids[timeout]; event == "started" && repeated {
			require.Equal(t, before, id, "the ID of a repeat: %s", line)
			count["repeated"]++
		} else if event == "started" {
			ids[timeout] = id
		}
		seen[key][event]++
		count[event]++
	}
	for key, had := range seen {
		mayBeCancelled := had["cancelling"] > had["late"]
		verdictDropped := had["late"] > 0 && had["refreshed"] > 0
		require.True(t, had["set"] == 0 || had["expired"] > 0 || mayBeCancelled || verdictDropped, "%s was lost: %v", key, had)
	}
	for _, event := range []string{"set", "cancelled", "late", "failed", "refreshed", "expired"} {
		assert.Positive(t, count[event], event)
	}
	assert.Greater(t, count["repeated"], count["failed"]/2)
	t.Log(count)
	return count
}
