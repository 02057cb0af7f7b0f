package redisstore

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/internal/redisconn"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/policies"
)

var (
	kinds    = [...]string{store.Get: "get", store.Put: "put", store.Delete: "delete", store.Touch: "touch", store.Incr: "incr", store.Cancel: "cancel"}
	failures = map[string]error{
		"full": store.ErrFull, "tooLarge": store.ErrTooLarge, "condition": store.ErrCondition, "backlog": store.ErrBacklog,
		"notInteger": store.ErrNotInteger, "overflow": store.ErrOverflow, "batchSize": store.ErrBatchSize,
	}
)

// Do implements store.Store. A batch is atomic within each shard.
func (s *Store) Do(ctx context.Context, ops ...store.Op) ([]store.Result, error) {
	if len(ops) == 1 {
		r, err := s.doOne(ctx, ops[0])
		return []store.Result{r}, err
	}

	positions := make([][]int, len(s.shards))
	for i, op := range ops {
		shard := s.shardOf(op.Key).index
		positions[shard] = append(positions[shard], i)
	}
	results := make([]store.Result, len(ops))
	for _, sh := range s.shards {
		var part []store.Op
		for _, i := range positions[sh.index] {
			part = append(part, ops[i])
		}
		if part == nil {
			continue
		}
		partial, err := redisconn.Retry(s.opts.Timeout, func(deadline time.Time) ([]store.Result, error) { return s.send(deadline, sh, part) })
		if err != nil {
			return nil, err
		}
		for n, i := range positions[sh.index] {
			results[i] = partial[n]
		}
	}
	return results, nil
}

// doOne sends an operation together with others that arrive meanwhile.
func (s *Store) doOne(ctx context.Context, op store.Op) (store.Result, error) {
	sh := s.shardOf(op.Key)
	c := &sh.writes
	switch op.Kind {
	case store.Get:
		c = &sh.reads
	case store.Put:
		op.Value = store.Item{Value: op.Value}.Tagged().Value
	case store.Touch:
		c = &sh.touches
	case store.Delete, store.Cancel:
		c, op.KeepDeadline = &sh.removals, true // which asks do.lua for the data
	default:
	}
	return redisconn.Retry(s.opts.Timeout, func(deadline time.Time) (store.Result, error) {
		if bulk := s.bulkFor(sh, &op); bulk != nil {
			if r, err := bulk.do(ctx, deadline, op); !errors.Is(r.Err, errUnusual) {
				return r, err
			}
		}
		return c.do(ctx, deadline, op)
	})
}

// send runs operations on one shard, as one script.
func (s *Store) send(deadline time.Time, sh *shard, ops []store.Op) ([]store.Result, error) {
	script, perOp := sh.scripts.get, 1
	if s.config.Strategy == policies.LRU || slices.ContainsFunc(ops, func(op store.Op) bool { return op.Kind != store.Get }) {
		script, perOp = sh.scripts.do, 12
	}
	args := append(make([]string, 0, 1+perOp*len(ops)), s.testTime())
	for _, op := range ops {
		if script == sh.scripts.get {
			args = append(args, op.Key)
		} else {
			args = appendOp(args, op)
		}
	}
	reply, err := s.runMakingRoom(deadline, sh, script, args)
	if errors.Is(err, store.ErrFull) { // at the script's first write, so none took effect
		return slices.Repeat([]store.Result{{Err: err}}, len(ops)), nil
	} else if err != nil {
		return nil, err
	}
	results, now := make([]store.Result, len(ops)), parseTime(reply[0])
	for i, op := range ops {
		if results[i], err = resultOf(op, reply[1+i], now); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// appendOp appends the arguments of run in do.lua.
func appendOp(args []string, op store.Op) []string {
	data := valkey.BinaryString(op.Value.Data)
	if op.Kind == store.Incr {
		op.KeepDeadline, op.Value.ContentType, data = true, store.JSON, strconv.FormatInt(op.Delta, 10)
	}
	version := ""
	if op.If.Version != 0 {
		version = strconv.FormatUint(op.If.Version, 10)
	}
	return append(args, kinds[op.Kind], op.Key, ttlOf(&op), flag(op.KeepDeadline),
		strings.Join(op.If.Match, "\n"), strings.Join(op.If.NoneMatch, "\n"), version,
		op.Value.ETag, op.Value.ContentType, op.Hooks.OnTimeout, op.Hooks.OnKickout, data)
}

// ttlOf returns "own", microseconds, or "@" and a deadline.
func ttlOf(op *store.Op) string {
	if op.Kind == store.Touch && op.TTL == 0 {
		return "own"
	} else if !op.Until.IsZero() { // rounded up, as in micros
		return "@" + strconv.FormatInt(max(op.Until.Add(time.Microsecond-1).UnixMicro(), 0), 10)
	}
	return micros(op.TTL)
}

// resultOf reads one result: "1" or "0" for whether the key was live, then an
// error's name and nothing more, or any version and record on lines of their own.
func resultOf(op store.Op, reply string, now time.Time) (r store.Result, err error) {
	failure, record, _ := strings.Cut(reply[1:], "\n")
	r = store.Result{Err: failures[failure], Found: reply[0] == '1', Now: now}
	if record != "" {
		version, record, _ := strings.Cut(record, "\n")
		r.Item, err = parseRecord(op.Key, record)
		r.Item.Version = uint64(number(version))
		if op.Kind == store.Put {
			r.Item.Data = op.Value.Data
		}
	}
	return r, err
}
