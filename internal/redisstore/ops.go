package redisstore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

var (
	kinds    = [...]string{store.Get: "get", store.Put: "put", store.Delete: "delete", store.Touch: "touch", store.Incr: "incr", store.Cancel: "cancel", store.Look: "look"}
	failures = map[string]error{
		"full": store.ErrFull, "tooLarge": store.ErrTooLarge, "condition": store.ErrCondition, "backlog": store.ErrBacklog,
		"notInteger": store.ErrNotInteger, "overflow": store.ErrOverflow, "batchSize": store.ErrBatchSize,
	}
)

// Do implements store.Store. A batch is atomic within each shard.
func (s *Store) Do(ctx context.Context, ops ...store.Op) ([]store.Result, error) {
	if len(ops) == 1 {
		if r, refused := s.tooLarge(&ops[0]); refused {
			return []store.Result{r}, nil
		}
		r, err := s.doOne(ctx, ops[0])
		return []store.Result{r}, err
	}

	positions := map[*shard][]int{}
	results := make([]store.Result, len(ops))
	for i := range ops {
		var refused bool
		if results[i], refused = s.tooLarge(&ops[i]); !refused {
			sh := s.shardOf(ops[i].Key)
			positions[sh] = append(positions[sh], i)
		}
	}
	_, err := sideBySide(slices.Collect(maps.Keys(positions)), func(sh *shard) ([]store.Result, error) {
		var part []store.Op
		for _, i := range positions[sh] {
			part = append(part, ops[i])
		}
		partial, err := s.doBatch(ctx, sh, part)
		for n, r := range partial {
			results[positions[sh][n]] = r
		}
		return partial, err
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}

// tooLarge answers an operation that is not worth sending: one that would store what can never fit, or whose key cannot be in Redis.
func (s *Store) tooLarge(op *store.Op) (_ store.Result, answered bool) {
	if op.Kind != store.Put && op.Kind != store.Incr {
		return store.Result{}, int64(len(op.Key)) > s.conn.LargestArgument()
	}
	err := store.CheckSize(op.Key, op.Value, min(s.shardOf(op.Key).maxBytes, s.conn.LargestArgument()))
	return store.Result{Err: err}, err != nil
}

// doBatch runs one caller's operations on one shard, as one script. They get no data back from a Delete.
func (s *Store) doBatch(ctx context.Context, sh *shard, ops []store.Op) ([]store.Result, error) {
	var of scope
	for _, op := range ops {
		of.keys = append(of.keys, op.Key)
	}
	script, args := sh.scripts.doBatch, s.argsOf(ops, true)
	if s.onlyReads(ops) {
		script = sh.scripts.getBatch
	}
	packed := pack(args)
	reply, err := s.runInOrder(ctx, sh, of, func() ([]string, error) { return s.runMakingRoom(sh, script, packed) })
	return resultsOf(ops, reply, err)
}

// pack makes few arguments of many, since some services take only 3,999. Each is a list in MessagePack, of a MiB or a single argument.
func pack(args []string) (packed []string) {
	const list, text, size = 0xdd, 0xdb, 1 << 20
	for len(args) > 0 {
		chunk, n := []byte{list, 0, 0, 0, 0}, 0
		for ; n < len(args) && (n == 0 || len(chunk)+5+len(args[n]) <= size); n++ {
			chunk = append(binary.BigEndian.AppendUint32(append(chunk, text), uint32(len(args[n]))), args[n]...)
		}
		binary.BigEndian.PutUint32(chunk[1:], uint32(n))
		packed, args = append(packed, valkey.BinaryString(chunk)), args[n:]
	}
	return packed
}

// doOne sends an operation together with others that arrive meanwhile.
func (s *Store) doOne(ctx context.Context, op store.Op) (store.Result, error) {
	sh, of := s.shardOf(op.Key), scope{keys: []string{op.Key}}
	if err := sh.doubts.await(ctx, of); err != nil {
		return store.Result{}, err
	}
	c := &sh.writes
	switch op.Kind {
	case store.Get, store.Look:
		c, of = &sh.reads, scope{}
	case store.Put:
		op.Value = store.Item{Value: op.Value}.Tagged().Value
	case store.Touch:
		c = &sh.touches
	case store.Delete, store.Cancel:
		c = &sh.removals
	default:
	}
	return retry(ctx, s.opts.Timeout, func() (store.Result, error) { return c.do(ctx, of, &op) })
}

// send runs the operations of several callers as one script. That leaves those with store.ErrBatchSize undone.
func (s *Store) send(sh *shard, ops []store.Op) ([]store.Result, error) {
	script := sh.scripts.do
	if len(ops) == 0 {
		return nil, nil
	} else if s.onlyReads(ops) {
		script = sh.scripts.get
	}
	reply, err := s.runMakingRoom(sh, script, s.argsOf(ops, false))
	return resultsOf(ops, reply, err)
}

// onlyReads reports whether get.lua can do the operations.
func (s *Store) onlyReads(ops []store.Op) bool {
	return s.config.Strategy != policies.LRU && !slices.ContainsFunc(ops, func(op store.Op) bool { return op.Kind != store.Get })
}

func (s *Store) argsOf(ops []store.Op, batch bool) []string {
	args, onlyReads := make([]string, 0, 5*len(ops)), s.onlyReads(ops)
	for i := range ops {
		if onlyReads {
			args = append(args, ops[i].Key)
		} else {
			args = s.appendOp(args, &ops[i], batch)
		}
	}
	return args
}

func resultsOf(ops []store.Op, reply []string, err error) ([]store.Result, error) {
	if errors.Is(err, store.ErrFull) { // at the script's first write, so none took effect
		return slices.Repeat([]store.Result{{Err: err}}, len(ops)), nil
	} else if err != nil {
		return nil, err
	}
	results, now := make([]store.Result, len(ops)), parseTime(reply[0])
	for i := range ops {
		if results[i], err = resultOf(&ops[i], reply[1+i], now); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// appendOp appends an operation as do.lua takes it.
func (s *Store) appendOp(args []string, op *store.Op, batch bool) []string {
	if seen := op.If.Unchanged; seen != nil {
		args = append(args, "unchanged", versionText(seen.Version), timeText(seen.Deadline), flag(seen.Overdue))
	} else if op.Kind != store.Get && !op.If.IsZero() {
		args = append(args, "if", versionText(op.If.Version), strings.Join(op.If.Match, "\n"), strings.Join(op.If.NoneMatch, "\n"))
	}
	kind, value := kinds[op.Kind], op.Value
	// A plain operation leaves a deadline, and could add to no backlog but that of the namespace's timeouts.
	ttl, own := ttlOf(op), op.Hooks.OnTimeout
	plain := ttl != "" && op.OwnTTL == 0 && op.Hooks.OnKickout == "" && (own == "" || own == s.config.Hooks.OnTimeout && op.Kind == store.Put)
	switch {
	case op.Kind == store.Touch && plain:
		return append(args, kind, op.Key, ttl)
	case op.Kind == store.Touch:
		kind, value = "retouch", store.Value{}
	case op.Kind == store.Incr:
		value = store.Value{ContentType: store.JSON, Data: strconv.AppendInt(nil, op.Delta, 10)}
	case op.Kind == store.Put && op.KeepDeadline:
		kind = "update"
	case op.Kind == store.Put && plain:
		kind = "set"
	case op.Kind == store.Delete && batch:
		return append(args, "drop", op.Key)
	case op.Kind != store.Put:
		return append(args, kind, op.Key)
	}
	return append(args, kind, op.Key, ttl, strconv.FormatInt(store.Cost(op.Key, value), 10), bodyOf(value, op.Hooks))
}

func versionText(version uint64) string {
	if version == 0 {
		return ""
	}
	return strconv.FormatUint(version, 10)
}

// timeText rounds up, as micros does.
func timeText(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return strconv.FormatInt(max(t.Add(time.Microsecond-1).UnixMicro(), 0), 10)
}

// termsOf returns a TTL, or a deadline in its place, as termsOf in parts/record.lua takes them.
func termsOf(ttl time.Duration, until time.Time) string {
	if until.IsZero() {
		return micros(ttl)
	}
	return "@" + timeText(until)
}

func ttlOf(op *store.Op) string {
	switch {
	case op.Kind == store.Touch && op.TTL == 0:
		return "own"
	case op.OwnTTL != 0:
		return "@" + timeText(op.Until) + "/" + cmp.Or(micros(op.OwnTTL), noTTL)
	default:
		return termsOf(op.TTL, op.Until)
	}
}

// resultOf reads one result: "1" or "0" for whether the key was live, and "!" for Result.Unreadable. Then
// comes an error's name and nothing more, or any version and record on lines of their own.
func resultOf(op *store.Op, reply string, now time.Time) (store.Result, error) {
	rest, unreadable := strings.CutPrefix(reply[1:], "!")
	failure, rest, hasItem := strings.Cut(rest, "\n")
	result := store.Result{Err: failures[failure], Found: reply[0] == '1', Now: now, Unreadable: unreadable}
	if !hasItem {
		return result, nil
	}
	version, text, _ := strings.Cut(rest, "\n")
	r, err := parseRecord(op.Key, text)
	if op.Kind == store.Get && !r.live(now) {
		return store.Result{Now: now}, err
	} else if op.Kind == store.Put {
		r.Data = op.Value.Data
	} else if op.Kind == store.Look {
		result.TTL, result.Overdue = max(r.ttl, 1), !r.live(now)
	}
	result.Item, result.Item.Version = r.Item, uint64(number(version))
	return result, err
}
