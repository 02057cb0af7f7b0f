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
	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

// Options is what this store needs besides a store.Config.
type Options struct {
	URL     string
	Prefix  string
	Shards  int
	Timeout time.Duration // of one call
	Lease   time.Duration // after which a claimed delivery falls due again
	Logger  *slog.Logger
	// TestClock stands in for Redis's own clock.
	TestClock clock.Clock
}

// Store implements store.Store.
type Store struct {
	config store.Config
	opts   Options
	client valkey.Client
	shards []*shard
	due    chan struct{}
	closed atomic.Bool

	feed      *events.Feed
	mirroring atomic.Bool // someone has subscribed
}

type shard struct {
	index                  int
	keys                   []string
	scripts                scripts
	reads, writes, touches coalescer   // apart, since maxmemory fails only the writes
	pending                atomic.Bool // the last poll succeeded, and saw deliveries

	pollMu  sync.Mutex // held during a poll; guards the fields below
	timer   *clock.Timer
	failing bool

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
	perShard := events.Limits{Count: config.Events.Count / n, Bytes: config.Events.Bytes / int64(n)}
	s := &Store{config: config, opts: opts, due: make(chan struct{}, 1), feed: events.NewFeed(n, 0, perShard)}
	for i := range n {
		sh := &shard{index: i, keys: keysOf(opts.Prefix, config.Name, i), scripts: newScripts(config, i, n), mirrored: "0-0"}
		sh.reads.send = func(ops []store.Op) ([]store.Result, error) { return s.send(ctx, sh, ops) }
		sh.writes.send, sh.touches.send = sh.reads.send, sh.reads.send
		s.shards = append(s.shards, sh)
	}
	if err := s.connect(ctx); err != nil {
		return nil, err
	}
	for _, sh := range s.shards {
		s.startPolling(sh)
	}
	return s, nil
}

// Close implements store.Store.
func (s *Store) Close() {
	s.closed.Store(true)
	for _, sh := range s.shards {
		sh.pollMu.Lock()
		sh.timer.Stop()
		sh.pollMu.Unlock()
	}
	s.client.Close()
}

// untilDone repeats a script that works in bounded steps.
func (s *Store) untilDone(ctx context.Context, sh *shard, script *valkey.Lua) ([]string, error) {
	for {
		if reply, err := s.run(ctx, sh, script); err != nil || reply[0] == "done" {
			return reply, err
		}
	}
}

// Random implements store.Store.
func (s *Store) Random(ctx context.Context) (string, error) {
	for _, i := range rand.Perm(len(s.shards)) {
		reply, err := s.untilDone(ctx, s.shards[i], s.shards[i].scripts.random)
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
func (s *Store) Flush(ctx context.Context) error {
	for _, sh := range s.shards {
		if _, err := s.untilDone(ctx, sh, sh.scripts.flush); err != nil {
			return err
		}
	}
	return nil
}

// Items implements store.Store. It reads page by page, so it is not atomic, but
// it lists once each key that stays.
func (s *Store) Items(ctx context.Context, values bool) (iter.Seq[store.Item], error) {
	var items []store.Item
	seen := map[string]bool{}
	for _, sh := range s.shards {
		for from := "0"; from != ""; {
			reply, err := s.run(ctx, sh, sh.scripts.page, from, flag(values))
			if err != nil {
				return nil, err
			}
			from = reply[0]
			for pair := range slices.Chunk(reply[1:], 2) {
				item := store.Item{Key: pair[0]}
				if values {
					if item, err = parseRecord(pair[0], pair[1]); err != nil {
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
func (s *Store) Info(ctx context.Context) (store.Info, error) {
	var info store.Info
	for _, sh := range s.shards {
		reply, err := s.run(ctx, sh, sh.scripts.info)
		if err != nil {
			return store.Info{}, err
		}
		info.Items += int(number(reply[0]))
		info.Expiring += int(number(reply[1]))
		info.Pending += int(number(reply[2]))
		info.Bytes += number(reply[3])
		info.Timeouts += uint64(number(reply[4]))
		info.Kickouts += uint64(number(reply[5]))
		info.Failed += int(number(reply[6]))
		info.Dropped += uint64(number(reply[7]))
	}
	return info, nil
}
