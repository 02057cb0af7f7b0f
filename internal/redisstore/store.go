// Package redisstore is the store on Redis 7 or Valkey, which any number of
// processes can share. Each shard lives under one hash tag, and every change to
// it is one Lua script.
package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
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
	Prefix  string
	Shards  int
	Timeout time.Duration // of one call
	Lease   time.Duration // after which a claimed delivery falls due again
	Logger  *slog.Logger
	// Group, if set, has the process's other stores, whose events may fill the same Redis.
	Group *Group
	// TestClock stands in for Redis's own clock.
	TestClock clock.Clock
}

// Store implements store.Store. Only a single operation heeds its context; Options.Timeout bounds the rest.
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

	feed          *events.Feed
	mirroring     atomic.Bool               // someone has subscribed
	nothingToShed atomic.Pointer[time.Time] // when that was last found
}

type shard struct {
	index                            int
	keys                             []string
	scripts                          *scripts
	reads, writes, touches, removals coalescer              // apart, since maxmemory fails only the writes
	due                              atomic.Pointer[string] // as the last poll or claim gave it: lines of a hook and "first" or "retry"

	poller        *poller     // the fields after it are its own
	failing       atomic.Bool // Info reads it too
	warnedOfBytes int64

	mirrorErr atomic.Pointer[error] // the latest
	mirrorMu  sync.Mutex
	mirrored  string // the ID of the last event in the feed
}

// New connects, checks the server and the stored settings, and starts timing
// items out.
func New(ctx context.Context, config store.Config, opts Options) (*Store, error) {
	n := cmp.Or(opts.Shards, 1)
	switch {
	case config.Strategy == policies.S3FIFO:
		return nil, errors.New("the Redis store cannot do S3_FIFO")
	case config.Slots > 0 && config.Slots < n:
		return nil, fmt.Errorf("%d slots cannot be spread over %d shards", config.Slots, n)
	case strings.ContainsAny(opts.Prefix, "{}"):
		return nil, errors.New("the store prefix must not hold braces")
	}
	opts.Group = cmp.Or(opts.Group, &Group{})
	s := &Store{config: config, opts: opts, clock: cmp.Or(opts.TestClock, clock.New()), feed: events.NewFeed(n, 0, shardConfig(config, 0, n).Events)}
	var last store.Config
	var scripts *scripts // which shards with the same limits share
	for i := range n {
		if c := shardConfig(config, i, n); i == 0 || c.Slots != last.Slots || c.MaxBytes != last.MaxBytes {
			last, scripts = c, newScripts(c)
		}
		s.shards = append(s.shards, s.newShard(i, scripts))
	}
	var err error
	s.conn, err = redisconn.Dial(ctx, redisconn.Config{URL: opts.URL, Timeout: opts.Timeout, Logger: opts.Logger, Changed: s.waker()})
	if err != nil {
		return nil, unreachable{err}
	}
	s.catchingUp = make(chan struct{}, s.conn.Servers())
	if err = s.checkPermissions(); err == nil {
		err = s.checkSettings()
	}
	if err != nil {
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
	sh.poller = &poller{clock: s.clock, interval: s.config.Interval, poll: func() time.Duration { return s.pollAndReport(sh) }}
	for _, c := range []*coalescer{&sh.reads, &sh.writes, &sh.touches, &sh.removals} {
		c.send = func(ops []store.Op) ([]store.Result, error) {
			return s.send(time.Now().Add(s.opts.Timeout), sh, ops, false)
		}
	}
	return sh
}

// Close implements store.Store.
func (s *Store) Close() {
	if s.closed.Swap(true) {
		return
	}
	for _, sh := range s.shards {
		sh.poller.stop()
	}
	s.conn.Close()
}

// untilDone repeats a script that works in bounded steps.
func (s *Store) untilDone(sh *shard, script *script) ([]string, error) {
	for {
		if reply, err := s.run(sh, script); err != nil || reply[0] == "done" {
			return reply, err
		}
	}
}

// scanAll repeats a script that takes a cursor and returns the next.
func (s *Store) scanAll(sh *shard, script *script) error {
	for cursor := "0"; ; {
		reply, err := s.run(sh, script, cursor)
		if err != nil || reply[0] == "0" {
			return err
		}
		cursor = reply[0]
	}
}

// Random implements store.Store.
func (s *Store) Random(_ context.Context) (string, error) {
	for _, i := range rand.Perm(len(s.shards)) {
		reply, err := s.untilDone(s.shards[i], s.shards[i].scripts.random)
		if err != nil {
			return "", err
		}
		if reply[1] != "" {
			return reply[1], nil
		}
	}
	return "", nil
}

// Flush implements store.Store.
func (s *Store) Flush(_ context.Context) error {
	for _, sh := range s.shards {
		if _, err := s.untilDone(sh, sh.scripts.flush); err != nil {
			return err
		}
	}
	return nil
}

// Items implements store.Store. It reads page by page, so it is not atomic, but
// it lists once each key that stays.
func (s *Store) Items(_ context.Context, values bool) (iter.Seq[store.Item], error) {
	var items []store.Item
	seen := map[string]bool{}
	for _, sh := range s.shards {
		for from := "0"; from != ""; {
			reply, err := s.run(sh, sh.scripts.page, from, flag(values))
			if err != nil {
				return nil, err
			}
			from = reply[0]
			for pair := range slices.Chunk(reply[1:], 2) {
				item := store.Item{Key: pair[0]}
				if values {
					r, err := parseRecord(pair[0], pair[1])
					if item = r.Item; err != nil {
						return nil, err
					}
				}
				if !seen[item.Key] {
					seen[item.Key], items = true, append(items, item)
				}
			}
		}
	}
	return slices.Values(items), nil
}

// Info implements store.Store.
func (s *Store) Info(_ context.Context) (store.Info, error) {
	var info store.Info
	for _, sh := range s.shards {
		reply, err := s.run(sh, sh.scripts.info)
		if err != nil {
			return store.Info{}, err
		}
		info.Stalled = info.Stalled || sh.failing.Load()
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
