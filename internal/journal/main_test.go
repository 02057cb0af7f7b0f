package journal_test

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"iter"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/cacherkit/cacherkit/clocktest"
	"github.com/cacherkit/cacherkit/internal/journal"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const slack = 480

// counter is the simplest owner. Its state is a number, and entry n says that n follows n-1.
type counter struct {
	*journal.Journal
	clock *clocktest.Clock
	log   bytes.Buffer

	mu          sync.Mutex // guards the fields below, and is held for the journal's calls
	n, appended uint64
	recoveries  int
	growth      int64 // by which each entry claims to add to the live data
	// during runs while a checkpoint is being written.
	during func()
}

func entryFor(n uint64) []byte {
	return fmt.Appendf(nil, "+%d %s\n", n, strings.Repeat("x", int(n*37%90)))
}

func (c *counter) replay(entries []byte) error {
	for line := range strings.Lines(string(entries)) {
		digits, _, _ := strings.Cut(line[1:], " ")
		n, _ := strconv.ParseUint(digits, 10, 64)
		if line[0] != '=' && line != string(entryFor(c.n+1)) {
			return fmt.Errorf("%q follows %d", line, c.n)
		}
		c.n = n
	}
	return nil
}

func (c *counter) entries() iter.Seq[[]byte] {
	entry, during := fmt.Appendf(nil, "=%d \n", c.n), c.during
	return func(yield func([]byte) bool) {
		if yield(entry) && during != nil {
			during()
		}
	}
}

func (c *counter) state(cut func()) iter.Seq[[]byte] {
	c.mu.Lock()
	defer c.mu.Unlock()
	cut()
	return c.entries()
}

func read(config journal.Config) (*counter, *journal.Found, error) {
	c := &counter{clock: clocktest.New()}
	config.Clock, config.Logger, config.Slack = c.clock, slog.New(slog.NewTextHandler(&c.log, nil)), cmp.Or(config.Slack, slack)
	config.Recovered = func() { c.recoveries++ }
	found, err := journal.Read(config, c.replay)
	return c, found, err
}

func (c *counter) start(found *journal.Found) (err error) {
	if found.Whole() {
		c.Journal, err = found.Continue(c.state)
	} else {
		c.Journal, err = found.Replace(c.entries(), c.state)
	}
	return err
}

func open(t testing.TB, config journal.Config) *counter {
	c, found, err := read(config)
	require.NoError(t, err)
	require.NoError(t, c.start(found))
	return c
}

// queue appends the next entry, and returns the counter's number and the journal's.
func (c *counter) queue() (n, entry uint64, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, err := c.Reserve(int64(len(entryFor(c.n+1))), c.growth); err != nil {
		return 0, 0, err
	}
	entry = c.force(1)
	return c.n, entry, nil
}

// force appends entries that cannot be refused, and returns the journal's number for them. It needs mu.
func (c *counter) force(entries int) uint64 {
	var all []byte
	for range entries {
		c.n++
		all = append(all, entryFor(c.n)...)
	}
	c.appended++
	c.Append(all, nil, nil)
	c.SetLive(10+c.growth*int64(c.n), 0)
	return c.appended
}

func (c *counter) add() (uint64, error) {
	n, entry, err := c.queue()
	if err != nil {
		return 0, err
	}
	return n, c.Wait(context.Background(), entry)
}

func (c *counter) mustAdd(t testing.TB, times int) {
	for range times {
		_, err := c.add()
		require.NoError(t, err)
	}
}

func (c *counter) status() journal.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Status()
}

func countOn(t testing.TB, dir journal.Dir) uint64 {
	c, _, err := read(journal.Config{Dir: dir})
	require.NoError(t, err)
	return c.n
}
