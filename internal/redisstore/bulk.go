package redisstore

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
)

// This file is a shorter way for a program's usual writes, which ask for no item back and meet no
// webhook's bound. put.lua and touch.lua take Redis less than half as long as do.lua.

// errUnusual is the result of an operation that those leave to do.lua.
var errUnusual = errors.New("the operation needs the general script")

// bulkFor returns the coalescer for an operation that may go this way, or nil.
func (s *Store) bulkFor(sh *shard, op *store.Op) *coalescer {
	switch {
	case !s.config.Program || op.TTL == cacher.Forever && op.Until.IsZero() || op.KeepDeadline || !op.If.IsZero():
		return nil
	case op.Kind == store.Put:
		return &sh.bulkPuts
	case op.Kind == store.Touch && op.Hooks == store.Hooks{}:
		return &sh.bulkTouches
	default:
		return nil
	}
}

// sendBulk takes operations of one kind.
func (s *Store) sendBulk(sh *shard, ops []store.Op) ([]store.Result, error) {
	script, args := sh.scripts.touch, append(make([]string, 0, 1+4*len(ops)), s.testTime())
	for i := range ops {
		op := &ops[i]
		if args = append(args, op.Key, ttlOf(op)); op.Kind == store.Put {
			v := op.Value
			record := v.ETag + "\n" + v.ContentType + "\n" + op.Hooks.OnTimeout + "\n" + op.Hooks.OnKickout + "\n" + string(v.Data)
			script, args = sh.scripts.put, append(args, strconv.FormatInt(store.Cost(op.Key, v), 10), record)
		}
	}
	reply, err := s.runOnce(time.Now().Add(s.opts.Timeout), sh, script, args)
	if errors.Is(err, store.ErrFull) { // Redis's maxmemory, for which events may give way
		return slices.Repeat([]store.Result{{Err: errUnusual}}, len(ops)), nil
	} else if err != nil {
		return nil, err
	}
	results := make([]store.Result, len(ops))
	for i, outcome := range reply[0] {
		if results[i].Found = outcome == '1'; outcome == '?' {
			results[i].Err = errUnusual
		}
	}
	return results, nil
}
