// Package redisstore is the store on Redis 7 or Valkey, which any number of
// processes can share. Each shard lives under one hash tag, and every change to
// it is one Lua script.
package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/redisconn"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

// Options is what this store needs besides a store.Config.
type Options struct {
	URL     string
	Prefix  string // unless the URL has one
	Login   redisconn.Login
	Shards  int
	Timeout time.Duration // for which Redis may be silent, and within which a write must reach it
	Grace   time.Duration // for what falls due while no process can reach Redis
	Lease   time.Duration // after which a claimed delivery falls due again
	Logger  *slog.Logger
	// Group, if set, has the process's other stores, whose events may fill the same Redis.
	Group *Group
	// TestClock stands in for Redis's own clock.
	TestClock clock.Clock
}

// Store implements store.Store. Every call but Claim returns when its context ends.
type Store struct {
	config store.Config
	opts   Options
	clock  clock.Clock
	conn   *redisconn.Conn
	shards []*shard
	closed atomic.Bool
	// stopped is the error of every call, once the stored layout is no longer ours.
	stopped  atomic.Pointer[error]
	claiming atomic.Bool // someone has called Claim
	// catchingUp lets one shard per server work off a backlog at a time, or other scripts would queue behind them all.
	catchingUp chan struct{}
	failing    atomic.Int64 // shards whose last poll has failed
	window     window
	largest    atomic.Int64 // bytes of a delivery in the last claim
	warnings   warnings

	background sync.RWMutex // held to add to upkeep, or to close
	upkeep     sync.WaitGroup

	feed          *events.Feed
	mirroring     atomic.Bool               // someone has subscribed
	nothingToShed atomic.Pointer[time.Time] // when that was last found
}

type shard struct {
	index                            int
	keys                             []string
	maxBytes                         int64
	scripts                          *scripts
	reads, writes, touches, removals coalescer // apart, since maxmemory fails only the writes
	doubts                           doubts
	redisTime                        redisTime
	due                              atomic.Pointer[map[string]backlog] // by hook, as the last poll or claim gave it
	seen                             atomic.Pointer[sighting]

	poller *poller
	pollState
	failing  atomic.Bool // its last poll has
	crashed  atomic.Bool // a script has, since then
	inUpkeep atomic.Bool

	mirrorErr atomic.Pointer[error] // the latest
	mirrorMu  sync.Mutex
	mirrored  string // the ID of the last event in the feed
}

// New connects, checks the server and the stored settings, and starts timing
// items out.
func New(ctx context.Context, config store.Config, opts Options) (*Store, error) {
	n := cmp.Or(opts.Shards, 1)
	prefix := cmp.Or(redisconn.PrefixOf(opts.URL), opts.Prefix)
	switch {
	case prefix != opts.Prefix && opts.Prefix != store.DefaultPrefix:
		return nil, fmt.Errorf("the store prefix is %q, and the URL's prefix is %q: give one of them", opts.Prefix, prefix)
	case config.Strategy == policies.S3FIFO:
		return nil, errors.New("the Redis store cannot do S3_FIFO")
	case config.Slots > 0 && config.Slots < n:
		return nil, fmt.Errorf("%d slots cannot be spread over %d shards", config.Slots, n)
	case strings.ContainsAny(opts.Prefix, "{}"):
		return nil, errors.New("the store prefix must not hold braces")
	}
	opts.Prefix, opts.Group = prefix, cmp.Or(opts.Group, &Group{})
	s := &Store{config: config, opts: opts, clock: cmp.Or(opts.TestClock, clock.New()), feed: events.NewFeed(n, 0, shardConfig(config, 0, n).Events)}
	s.window.timeout = opts.Timeout
	s.window.bytes.Store(firstWindow)
	var last store.Config
	var scripts *scripts // which shards with the same limits share
	for i := range n {
		if c := shardConfig(config, i, n); i == 0 || c.Slots != last.Slots || c.MaxBytes != last.MaxBytes {
			last, scripts = c, newScripts(c, opts)
		}
		s.shards = append(s.shards, s.newShard(i, scripts))
	}
	var err error
	s.conn, err = redisconn.Dial(ctx, redisconn.Config{URL: opts.URL, Timeout: opts.Timeout, Login: opts.Login, Logger: opts.Logger, Changed: s.waker()})
	if err != nil {
		return nil, cmp.Or[error](ctx.Err(), unreachable{err})
	}
	s.catchingUp = make(chan struct{}, s.conn.Servers())
	if err = s.checkServer(ctx); err == nil {
		err = s.checkSettings(ctx)
	}
	if err == nil {
		_, _ = sideBySide(s.shards, func(sh *shard) ([]string, error) { return s.learnIncarnation(ctx, sh) })
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		s.conn.Close()
		return nil, err
	}
	s.warnOfLimits()
	opts.Group.add(s)
	for _, sh := range s.shards {
		sh.poller.start()
	}
	return s, nil
}

// unreachable is store.ErrUnavailable in the words of its cause.
type unreachable struct{ error }

func (e unreachable) Unwrap() []error { return []error{store.ErrUnavailable, e.error} }

func (s *Store) newShard(i int, scripts *scripts) *shard {
	sh := &shard{index: i, keys: keysOf(s.opts.Prefix, s.config.Name, i), scripts: scripts, mirrored: "0-0"}
	sh.maxBytes = shardConfig(s.config, i, cmp.Or(s.opts.Shards, 1)).MaxBytes
	sh.poller = &poller{clock: s.clock, interval: s.config.Interval, poll: func() time.Duration { return s.pollAndReport(sh) }}
	for _, c := range []*coalescer{&sh.reads, &sh.writes, &sh.touches, &sh.removals} {
		c.store, c.shard = s, sh
	}
	sh.seen.Store(&sighting{})
	return sh
}

// Close implements store.Store.
func (s *Store) Close() {
	s.background.Lock()
	closed := s.closed.Swap(true)
	s.background.Unlock()
	if closed {
		return
	}
	s.conn.Close() // first, since a poll may hang
	for _, sh := range s.shards {
		sh.poller.stop()
	}
	s.upkeep.Wait()
}

// onAll runs a script on every shard.
func (s *Store) onAll(ctx context.Context, pick func(*scripts) *script) ([][]string, error) {
	return sideBySide(s.shards, func(sh *shard) ([]string, error) { return s.run(ctx, sh, pick(sh.scripts)) })
}

// untilDone repeats a script that works in bounded steps.
func (s *Store) untilDone(ctx context.Context, sh *shard, script *script, args ...string) ([]string, error) {
	of := scope{all: script == sh.scripts.flush}
	for {
		reply, err := s.runInOrder(ctx, sh, of, func() ([]string, error) { return s.runOnce(sh, script, args) })
		if err != nil || reply[0] == "done" {
			return reply, err
		}
	}
}

// scanAll repeats a script that takes a cursor and returns the next.
func (s *Store) scanAll(ctx context.Context, sh *shard, script *script) error {
	for cursor := "0"; ; {
		reply, err := s.run(ctx, sh, script, cursor)
		if err != nil || reply[0] == "0" {
			return err
		}
		cursor = reply[0]
	}
}

// Random implements store.Store. It asks one shard, and only if that is empty all the others.
func (s *Store) Random(ctx context.Context) (string, error) {
	shards := slices.Clone(s.shards)
	rand.Shuffle(len(shards), func(i, j int) { shards[i], shards[j] = shards[j], shards[i] })
	for _, some := range [][]*shard{shards[:1], shards[1:]} {
		replies, err := sideBySide(some, func(sh *shard) ([]string, error) { return s.untilDone(ctx, sh, sh.scripts.random) })
		if err != nil {
			return "", err
		} else if i := slices.IndexFunc(replies, func(reply []string) bool { return reply[1] != "" }); i >= 0 {
			return replies[i][1], nil
		}
	}
	return "", nil
}

// Flush implements store.Store.
func (s *Store) Flush(ctx context.Context) error {
	_, err := sideBySide(s.shards, func(sh *shard) ([]string, error) { return s.untilDone(ctx, sh, sh.scripts.flush) })
	return err
}

// Info implements store.Store.
func (s *Store) Info(ctx context.Context) (store.Info, error) {
	replies, err := s.onAll(ctx, func(scripts *scripts) *script { return scripts.info })
	if err != nil {
		return store.Info{}, err
	}
	info := store.Info{Stalled: s.failing.Load() > 0}
	for _, reply := range replies {
		info.Items += int(number(reply[0]))
		info.Expiring += int(number(reply[1]))
		info.Pending += int(number(reply[2]))
		info.Bytes += number(reply[3])
		info.Timeouts += uint64(number(reply[4]))
		info.Kickouts += uint64(number(reply[5]))
		info.Failed += int(number(reply[6]))
		info.Dropped += uint64(number(reply[7]))
		info.Failing += int(number(reply[9]))
		info.Lag = max(info.Lag, time.Duration(number(reply[10]))*time.Microsecond)
		if overdue := number(reply[8]); s.config.Hooks.OnTimeout == store.Callback {
			info.Pending, info.Timeouts = info.Pending+int(overdue), info.Timeouts+uint64(overdue)
		}
	}
	return info, nil
}
