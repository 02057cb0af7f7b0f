package redisstore

import (
	"context"
	"embed"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/redisconn"
	"github.com/cacherkit/cacherkit/internal/store"
)

//go:embed lua
var luaFiles embed.FS

// Bounds on the work of one script, during which Redis serves nobody else.
const (
	step       = 200      // items
	stepBytes  = 4 << 20  // passed by one item at most
	batchBytes = 64 << 20 // of values that one batch may read
)

// deliveryStep is how many items one script times out, and how many deliveries it settles and claims.
// A server's is small, so that deliveries get a turn between two polls. A program does both in one script.
func deliveryStep(c store.Config) int {
	if c.Program {
		return step
	}
	return 64
}

type script struct {
	*valkey.Lua
	keys   []string
	writes bool
	wakes  bool // it may give the poll something to do
}

type scripts struct {
	get, do, poll, catchUp, shed, flush, random, page, scan, due, preview, info, settings *script
	put, touch, exchange, retry, discard, deliveries, totals, index                       *script
}

func luaSource(name string) string {
	text, err := luaFiles.ReadFile("lua/" + name + ".lua")
	if err != nil {
		panic(err) // they are embedded
	}
	return string(text)
}

// share returns shard i's part of a limit. The parts add up to the limit.
func share[N int | int64](limit N, i, shards int) N { return (limit + N(shards-1-i)) / N(shards) }

// newScripts writes the shard's settings into its scripts, so that calls need
// not carry them.
func newScripts(c store.Config, keys []string, i, shards int) scripts {
	constants := fmt.Sprintf(`local STRATEGY, SLOTS, MAX_BYTES, ON_TIMEOUT, ON_KICKOUT = %q, %d, %d, %q, %q
local EVENT_COUNT, EVENT_BYTES, MAX_PENDING, MAX_PENDING_BYTES = %d, %d, %d, %d
local ITEM_OVERHEAD, EVENT_OVERHEAD, STEP, DELIVERY_STEP, STEP_BYTES, BATCH_BYTES, NO_ROOM = %d, %d, %d, %d, %d, %d, %q
local CALLBACK, UNREADABLE, PROGRAM = %q, %q, %t
`,
		c.Strategy, share(c.Slots, i, shards), share(c.MaxBytes, i, shards), c.Hooks.OnTimeout, c.Hooks.OnKickout,
		c.Events.Count/shards, c.Events.Bytes/int64(shards), max(c.MaxPending/shards, 1), max(c.MaxPendingBytes/int64(shards), 1),
		store.ItemOverhead, events.Overhead, step, deliveryStep(c), stepBytes, batchBytes, store.NoRoom,
		store.Callback, store.Unreadable, c.Program)
	// join makes a script of the files. The last is its body, which the ending follows.
	join := func(ending string, names ...string) *script {
		source := constants + luaSource("clock") + luaSource("version")
		for _, name := range names[:len(names)-1] {
			source += luaSource(name)
		}
		source += "local reply = (function()\n" + luaSource(names[len(names)-1]) + "end)()\n" + ending + "\nreturn reply"
		return &script{Lua: valkey.NewLuaScript(source), keys: keys, writes: ending != ""}
	}
	reading := func(names ...string) *script { return join("", append([]string{"counters", "items"}, names...)...) }
	changing := func(names ...string) *script {
		return join("trimPublished() saveCounters()", append([]string{"counters", "items", "packed", "holds", "events", "announce"}, names...)...)
	}
	all := scripts{
		get:        join("", "get"),
		do:         changing("capacity", "do"),
		put:        join("saveCounters()", "counters", "items", "holds", "put"),
		touch:      join("saveCounters()", "counters", "items", "touch"),
		poll:       changing("poll"),
		catchUp:    changing("poll"), // without tracking, which slows a script by a tenth
		shed:       changing("shed"),
		flush:      changing("flush"),
		random:     changing("random"),
		page:       reading("page"),
		scan:       reading("scan"),
		due:        reading("due"),
		preview:    reading("preview"),
		info:       reading("info"),
		settings:   reading("settings"),
		exchange:   changing("capacity", "verdicts", "describe", "claims", "exchange"),
		retry:      changing("capacity", "verdicts", "retry"),
		discard:    changing("capacity", "verdicts", "discard"),
		deliveries: reading("holds", "describe", "deliveries"),
		totals:     reading("totals"),
		index:      changing("index"),
	}
	// A script that writes must get all keys. They never all exist, so Redis does not start it while
	// its slot is moving. Otherwise it would fail halfway, at a key that it had just emptied.
	all.get.keys = []string{keys[itemsKey], keys[writesKey], keys[renewedKey]}
	for _, s := range []*script{all.do, all.put, all.touch, all.flush, all.random, all.exchange, all.retry, all.discard} {
		s.wakes = true
	}
	return all
}

// run calls a script, and again while Redis has not run it but soon could.
func (s *Store) run(sh *shard, script *script, args ...string) ([]string, error) {
	return redisconn.Retry(s.opts.Timeout, func(deadline time.Time) ([]string, error) {
		return s.runOnce(deadline, sh, script, append([]string{s.testTime()}, args...))
	})
}

// testTime is each script's first argument.
func (s *Store) testTime() string {
	if s.opts.TestClock == nil {
		return ""
	}
	return strconv.FormatInt(s.opts.TestClock.Now().UnixMicro(), 10)
}

// runOnce sends the script in full only after NOSCRIPT, which a restart or a failover causes.
func (s *Store) runOnce(deadline time.Time, sh *shard, script *script, argv []string) ([]string, error) {
	if script.writes && s.conn.FailingOver() {
		return nil, classify(redisconn.ErrFailingOver)
	}
	call := s.conn.Call
	if script == sh.scripts.poll {
		call = s.conn.Watch
	}
	reply, err := call(deadline, func(ctx context.Context, c valkey.Client) valkey.ValkeyResult {
		return script.Exec(ctx, c, script.keys, argv)
	}).AsStrSlice()
	if script.wakes {
		sh.poller.wake()
	}
	return reply, classify(err)
}

func classify(err error) error {
	switch {
	case err == nil:
		return nil
	case strings.Contains(err.Error(), "OOM command not allowed"):
		return fmt.Errorf("%w: Redis has reached its maxmemory", store.ErrFull)
	case redisconn.IsReplica(err):
		return fmt.Errorf("%w: Redis is a replica, and its primary has not been found yet: %w", store.ErrUnavailable, err)
	case redisconn.IsMoving(err):
		return fmt.Errorf("%w: Redis is moving the shard to another node; if that lasts, run redis-cli --cluster check: %w", store.ErrUnavailable, err)
	default:
		return fmt.Errorf("%w: Redis: %w", store.ErrUnavailable, err)
	}
}
