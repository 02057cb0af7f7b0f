package handlers

import (
	"cmp"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/cacherkit/cacherkit/cacher"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// This file has the commands that take keys. Each is one batch of the store's.

// batch runs an operation per argument, and answers for each in order.
func (c *commandCall) batch(opFor func(wire.Arg) (store.Op, error)) error {
	ops, errs := make([]store.Op, 0, len(c.args)), make([]error, len(c.args))
	for i, arg := range c.args {
		op, err := opFor(arg)
		if errs[i] = cmp.Or(c.checkKey(arg.Key), err); errs[i] == nil {
			op.Key = arg.Key
			ops = append(ops, op)
		}
	}
	results, err := c.ns.Do(c.r.Context(), ops...)
	if err != nil {
		return err
	}
	next := 0
	for i := range c.args {
		if errs[i] != nil {
			c.fail(i, errs[i])
			continue
		}
		switch r, kind := results[next], ops[next].Kind; {
		case r.Err != nil:
			c.fail(i, r.Err)
		case kind == store.Get && !r.Found:
			c.add(jsonNull)
		case kind == store.Get || kind == store.Incr:
			c.addValue(i, r.Item.Data, r.Item.ContentType)
		default:
			c.add(jsonTrue)
		}
		next++
	}
	return nil
}

func same(op store.Op) func(wire.Arg) (store.Op, error) {
	return func(wire.Arg) (store.Op, error) { return op, nil }
}

func (s *Server) get(c *commandCall) error { return c.batch(same(store.Op{Kind: store.Get})) }

func (s *Server) del(c *commandCall) error { return c.batch(same(store.Op{Kind: store.Delete})) }

func (s *Server) unexpire(c *commandCall) error { return c.batch(same(expireOp(cacher.Forever))) }

func (s *Server) set(c *commandCall) error {
	return c.batch(func(arg wire.Arg) (store.Op, error) { return s.setOp(arg.Data, arg.ContentType), nil })
}

func (s *Server) incr(c *commandCall) error { return s.count(c, 1) }

func (s *Server) decr(c *commandCall) error { return s.count(c, -1) }

func (s *Server) count(c *commandCall, sign int64) error {
	return c.batch(func(arg wire.Arg) (store.Op, error) {
		n, ok := store.ParseInteger([]byte(cmp.Or(strings.TrimSpace(arg.Text()), "1")))
		if !ok {
			return store.Op{}, failf(http.StatusBadRequest, "the amount is not a 64-bit integer").as(wire.CodeNotInteger)
		} else if n == math.MinInt64 && sign < 0 {
			return store.Op{}, store.ErrOverflow
		}
		return s.incrOp(sign * n), nil
	})
}

func (s *Server) expire(c *commandCall) error {
	return c.batch(func(arg wire.Arg) (store.Op, error) {
		ttl, err := wire.ParseNumber(arg.Text(), time.Millisecond)
		return expireOp(ttl), err
	})
}

func (s *Server) setOp(data []byte, contentType string) store.Op {
	return store.Op{Kind: store.Put, Value: store.NewValue(data, contentType), TTL: s.CommandTTL, KeepDeadline: true}
}

func (s *Server) incrOp(delta int64) store.Op {
	return store.Op{Kind: store.Incr, Delta: delta, TTL: s.CommandTTL}
}

// expireOp takes a TTL of 0 or less as now.
func expireOp(ttl time.Duration) store.Op { return store.Op{Kind: store.Touch, TTL: cmp.Or(ttl, -1)} }
