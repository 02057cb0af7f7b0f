package redisstore

import (
	"cmp"
	"embed"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/internal/events"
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

// deliveryStep is how many items one script fires, and how many deliveries it settles and claims.
// A server's is small, so that deliveries get a turn between two polls. A program does both in one script.
func deliveryStep(c store.Config) int {
	if c.Program {
		return step
	}
	return 64
}

type script struct {
	*valkey.Lua
	keys   int // how many of the shard's it takes
	writes bool
	wakes  bool // it may give the poll something to do, and has a last moment
}

type scripts struct {
	get, do, poll, catchUp, shed, flush, random, page, scan, due, preview, info, settings *script
	exchange, retry, discard, deliveries, totals, index, held, surface, upkeep, present   *script
	getBatch, doBatch                                                                     *script // for one caller's operations, which are not split
}

var (
	luaInclude  = regexp.MustCompile(`(?m)^ *--include .*$`)
	luaConstant = regexp.MustCompile(`\b[A-Z_]{4,}\b`)
)

// luaSource returns a script, with the files of lua/parts that its --include lines name.
func luaSource(name string) string {
	text, err := luaFiles.ReadFile("lua/" + name + ".lua")
	if err != nil {
		panic(err) // they are embedded
	}
	return luaInclude.ReplaceAllStringFunc(string(text), func(line string) (parts string) {
		for _, part := range strings.Fields(line)[1:] {
			parts += luaSource("parts/" + part)
		}
		return parts
	})
}

// shardConfig returns shard i's part of the limits. The parts of the items' limits add up to the whole.
func shardConfig(c store.Config, i, shards int) store.Config {
	n := int64(shards)
	c.Slots, c.MaxBytes = (c.Slots+shards-1-i)/shards, (c.MaxBytes+n-1-int64(i))/n
	c.MaxPending, c.MaxPendingBytes = max(c.MaxPending/shards, 1), max(c.MaxPendingBytes/n, 1)
	c.Events = events.Limits{Count: c.Events.Count / shards, Bytes: c.Events.Bytes / n}
	return c
}

// constantsOf returns the Lua that takes the place of each name in capitals. Calls then need not carry
// the settings, and a script spends no time on defining them.
func constantsOf(c store.Config, o Options) map[string]string {
	constants := map[string]string{
		"PROGRAM": strconv.FormatBool(c.Program), "TEST_CLOCK": strconv.FormatBool(o.TestClock != nil), "ATOMIC": "false", "IN_UPKEEP": "false",
	}
	for i, name := range keyNames {
		constants[strings.ToUpper(name)] = fmt.Sprintf("KEYS[%d]", i+1)
	}
	for name, text := range map[string]string{
		"LAYOUT": layout, "STRATEGY": c.Strategy.String(), "ON_TIMEOUT": c.Hooks.OnTimeout, "ON_KICKOUT": c.Hooks.OnKickout,
		"CALLBACK": store.Callback, "UNREADABLE": store.Unreadable, "NO_ROOM": store.NoRoom, "NO_TTL": noTTL,
	} {
		constants[name] = strconv.Quote(text)
	}
	for name, n := range map[string]int64{
		"SLOTS": int64(c.Slots), "MAX_BYTES": c.MaxBytes, "MAX_PENDING": int64(c.MaxPending), "MAX_PENDING_BYTES": c.MaxPendingBytes,
		"EVENT_COUNT": int64(c.Events.Count), "EVENT_BYTES": c.Events.Bytes, "ITEM_OVERHEAD": store.ItemOverhead, "EVENT_OVERHEAD": events.Overhead,
		"STEP": step, "DELIVERY_STEP": int64(deliveryStep(c)), "STEP_BYTES": stepBytes, "BATCH_BYTES": batchBytes,
		"GRACE": int64((o.Grace + time.Microsecond - 1) / time.Microsecond),
	} {
		constants[name] = strconv.FormatInt(n, 10)
	}
	return constants
}

// newScripts takes a shard's config.
func newScripts(c store.Config, o Options) *scripts {
	constants := constantsOf(c, o)
	load := func(name string, s script, flags ...string) *script {
		s.Lua = valkey.NewLuaScript(luaConstant.ReplaceAllStringFunc(luaSource(name), func(word string) string {
			if slices.Contains(flags, word) {
				return "true"
			}
			return cmp.Or(constants[word], word)
		}))
		return &s
	}
	// A script that writes must get all keys. They never all exist, so Redis does not start it while
	// its slot is moving. Otherwise it would fail halfway, at a key that it had just emptied.
	all := len(keyNames)
	gets, reads, writes, wakes := script{keys: keysOfGet}, script{keys: all}, script{keys: all, writes: true}, script{keys: all, writes: true, wakes: true}
	return &scripts{
		get: load("get", gets), page: load("page", reads), scan: load("scan", reads), due: load("due", reads),
		preview: load("preview", reads), info: load("info", reads), settings: load("settings", reads), totals: load("totals", reads),
		deliveries: load("deliveries", reads), index: load("index", writes), held: load("held", writes), surface: load("surface", writes), shed: load("shed", writes),
		poll: load("poll", writes), catchUp: load("poll", writes), // the second goes without tracking, which slows a script by a tenth
		do: load("do", wakes), flush: load("flush", wakes), random: load("random", wakes),
		exchange: load("exchange", wakes), retry: load("retry", wakes), discard: load("discard", wakes),
		getBatch: load("get", gets, "ATOMIC"), doBatch: load("do", wakes, "ATOMIC"), upkeep: load("upkeep", writes, "IN_UPKEEP"), present: load("present", writes),
	}
}
