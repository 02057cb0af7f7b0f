package redisstore

import (
	"context"
	"strconv"
	"strings"

	"github.com/valkey-io/valkey-go"

	"github.com/cacherkit/cacherkit/policies"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
)

var (
	kinds    = [...]string{store.Get: "get", store.Put: "put", store.Delete: "delete", store.Touch: "touch", store.Incr: "incr"}
	failures = map[string]error{
		"full": store.ErrFull, "tooLarge": store.ErrTooLarge, "condition": store.ErrCondition, "backlog": store.ErrBacklog,
		"notInteger": store.ErrNotInteger, "overflow": store.ErrOverflow, "batchSize": store.ErrBatchSize,
	}
)

// Do implements store.Store. A batch is atomic within each shard.
func (s *Store) Do(ctx context.Context, ops ...store.Op) ([]store.Result, error) {
	results := make([]store.Result, len(ops))
	if len(ops) == 1 && ops[0].Kind == store.Get && s.config.Strategy != policies.LRU {
		sh := s.shardOf(ops[0].Key)
		reply, err := s.run(ctx, sh, sh.scripts.get, ops[0].Key)
		if err == nil {
			results[0], err = resultOf(ops[0], reply, 0)
		}
		return results, err
	}

	positions := make([][]int, len(s.shards))
	for i, op := range ops {
		shard := s.shardOf(op.Key).index
		positions[shard] = append(positions[shard], i)
	}
	for _, sh := range s.shards {
		var args []string
		for _, i := range positions[sh.index] {
			args = appendOp(args, ops[i])
		}
		if args == nil {
			continue
		}
		reply, err := s.run(ctx, sh, sh.scripts.do, args...)
		for n, i := range positions[sh.index] {
			if err == nil {
				results[i], err = resultOf(ops[i], reply, n)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return results, nil
}

// appendOp appends the arguments of run in do.lua.
func appendOp(args []string, op store.Op) []string {
	ttl, data := micros(op.TTL), valkey.BinaryString(op.Value.Data)
	if op.Kind == store.Touch && op.TTL == 0 {
		ttl = "own"
	} else if op.Kind == store.Incr {
		op.KeepDeadline, op.Value.ContentType, data = true, store.JSON, strconv.FormatInt(op.Delta, 10)
	}
	return append(args, kinds[op.Kind], op.Key, ttl, flag(op.KeepDeadline),
		strings.Join(op.If.Match, "\n"), strings.Join(op.If.NoneMatch, "\n"),
		op.Value.ETag, op.Value.ContentType, op.Hooks.OnTimeout, op.Hooks.OnKickout, data)
}

// resultOf reads the nth result of a reply.
func resultOf(op store.Op, reply []string, n int) (r store.Result, err error) {
	failure, found, record := reply[1+3*n], reply[2+3*n], reply[3+3*n]
	r = store.Result{Err: failures[failure], Found: found != "", Now: parseTime(reply[0])}
	if record != "" {
		r.Item, err = parseRecord(op.Key, []byte(record))
		if op.Kind == store.Put {
			r.Item.Data = op.Value.Data
		}
	}
	return r, err
}
