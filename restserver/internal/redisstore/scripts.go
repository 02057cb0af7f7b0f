package redisstore

import (
	"context"
	"embed"
	"fmt"
	"strconv"
	"strings"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

//go:embed lua
var luaFiles embed.FS

// Bounds on the work of one script, during which Redis serves nobody else.
const (
	step       = 200      // items
	stepBytes  = 4 << 20  // passed by one item at most
	batchBytes = 64 << 20 // of values that one batch may read
)

type scripts struct {
	get, do, poll, flush, random, page, info, settings *valkey.Lua
	claim, settle, retry, discard, deliveries, index   *valkey.Lua
}

// share returns shard i's part of a limit. The parts add up to the limit.
func share[N int | int64](limit N, i, shards int) N { return (limit + N(shards-1-i)) / N(shards) }

// newScripts writes the shard's settings into its scripts, so that calls need
// not carry them.
func newScripts(c store.Config, i, shards int) scripts {
	constants := fmt.Sprintf(`local STRATEGY, SLOTS, MAX_BYTES, ON_TIMEOUT, ON_KICKOUT = %q, %d, %d, %q, %q
local EVENT_COUNT, EVENT_BYTES, MAX_PENDING, MAX_PENDING_BYTES = %d, %d, %d, %d
local ITEM_OVERHEAD, EVENT_OVERHEAD, STEP, STEP_BYTES, BATCH_BYTES, NO_ROOM = %d, %d, %d, %d, %d, %q
`,
		c.Strategy, share(c.Slots, i, shards), share(c.MaxBytes, i, shards), c.Hooks.OnTimeout, c.Hooks.OnKickout,
		c.Events.Count/shards, c.Events.Bytes/int64(shards), max(c.MaxPending/shards, 1), max(c.MaxPendingBytes/int64(shards), 1),
		store.ItemOverhead, events.Overhead, step, stepBytes, batchBytes, store.NoRoom)
	join := func(names ...string) *valkey.Lua {
		source := constants
		for _, name := range append([]string{"clock", "version"}, names...) {
			text, err := luaFiles.ReadFile("lua/" + name + ".lua")
			if err != nil {
				panic(err) // they are embedded
			}
			source += string(text)
		}
		return valkey.NewLuaScript(source)
	}
	return scripts{
		get:        join("get"),
		do:         join("items", "holds", "announce", "capacity", "do"),
		poll:       join("items", "holds", "announce", "poll"),
		flush:      join("items", "holds", "announce", "flush"),
		random:     join("items", "holds", "announce", "random"),
		page:       join("items", "page"),
		info:       join("items", "info"),
		settings:   join("items", "settings"),
		claim:      join("items", "holds", "announce", "describe", "claim"),
		settle:     join("items", "holds", "announce", "capacity", "verdicts", "settle"),
		retry:      join("items", "holds", "announce", "capacity", "verdicts", "retry"),
		discard:    join("items", "holds", "announce", "capacity", "verdicts", "discard"),
		deliveries: join("items", "holds", "describe", "deliveries"),
		index:      join("items", "holds", "announce", "index"),
	}
}

// run calls a script once. It is sent again only after NOSCRIPT, which a restart
// or a failover causes, and never after a failure that it may have outlived.
func (s *Store) run(ctx context.Context, sh *shard, script *valkey.Lua, args ...string) ([]string, error) {
	keys, now := sh.keys, ""
	if script == sh.scripts.get {
		keys = []string{keys[itemsKey], keys[writesKey], keys[renewedKey]}
	}
	if s.opts.TestClock != nil {
		now = strconv.FormatInt(s.opts.TestClock.Now().UnixMicro(), 10)
	}
	ctx, cancel := s.bounded(ctx)
	defer cancel()
	reply, err := script.Exec(ctx, s.client, keys, append([]string{now}, args...)).AsStrSlice()
	return reply, classify(err)
}

// bounded ignores the caller's cancellation: a client that has only closed its
// side of the connection still waits for its answer.
func (s *Store) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), s.opts.Timeout)
}

func classify(err error) error {
	switch {
	case err == nil:
		return nil
	case strings.Contains(err.Error(), "OOM command not allowed"):
		return fmt.Errorf("%w: Redis has reached its maxmemory", store.ErrFull)
	default:
		return fmt.Errorf("%w: Redis: %w", store.ErrUnavailable, err)
	}
}
