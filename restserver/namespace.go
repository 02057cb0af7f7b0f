package restserver

import (
	"context"
	"log/slog"
	"path/filepath"

	"github.com/cacherkit/cacherkit/restserver/internal/backup"
	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/memstore"
	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/redisstore"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
)

// namespace is an open Namespace: either a node, or a store with its parts.
type namespace struct {
	Namespace
	name string
	log  *slog.Logger

	node *node

	store   store.Store
	memory  *memstore.Store // the store, if it is that kind
	backups *backup.Manager // nil without a directory
	hooks   *webhook.Dispatcher
	metrics *metrics.Namespace
}

func (s *Server) openNamespace(ns *namespace) error {
	o := &s.opts
	config := store.Config{
		Name: ns.name, Slots: ns.Slots, MaxBytes: ns.MaxBytes, Strategy: ns.Strategy, Interval: o.Interval,
		Hooks:      store.Hooks{OnTimeout: ns.OnTimeout, OnKickout: ns.OnKickout},
		Events:     events.Limits{Count: o.Limits.Events, Bytes: o.Limits.EventBytes},
		MaxPending: o.Delivery.MaxPending, MaxPendingBytes: o.Delivery.MaxPendingBytes,
	}
	switch {
	case ns.NodeURL != "":
		ns.node = newNode(ns.NodeURL)
		return nil
	case ns.inRedis():
		return s.openRedis(ns, config)
	default:
		return s.openMemory(ns, config)
	}
}

func (s *Server) openRedis(ns *namespace, config store.Config) error {
	o := &s.opts
	redis, err := redisstore.New(context.Background(), config, redisstore.Options{
		URL: ns.Store, Prefix: o.Redis.Prefix, Shards: ns.Shards, Timeout: o.Redis.Timeout, Logger: ns.log,
		Lease: o.Delivery.Timeout + 2*o.Redis.Timeout, // time to claim, to call and to settle
	})
	if err != nil {
		return err
	}
	if ns.store = redis; o.Backups.Dir != "" {
		ns.log.Warn("file backups do not cover this namespace, which is in Redis")
	}
	return nil
}

func (s *Server) openMemory(ns *namespace, config store.Config) (err error) {
	o := &s.opts
	if ns.memory, err = memstore.New(config, o.Clock); err != nil {
		return err
	}
	if ns.store = ns.memory; o.Backups.Dir == "" {
		return nil
	}
	dir := o.Backups.Dir
	if ns.name != defaultName {
		dir = filepath.Join(dir, "ns", ns.name)
	}
	ns.backups, err = backup.Open(backup.Config{
		Dir: dir, Interval: o.Backups.Interval, Keep: o.Backups.Keep, Store: ns.memory,
		PrewarmTTL: o.CommandTTL, MaxKeyBytes: o.Limits.KeyBytes, Clock: s.clock, Logger: ns.log,
	})
	return err
}

// startHooks runs once every namespace has opened, so that a start which fails
// has called nobody.
func (s *Server) startHooks(ns *namespace) {
	if ns.store == nil {
		return
	}
	ns.metrics = s.metrics.Namespace(ns.name, ns.store)
	for name := range s.endpoints {
		ns.metrics.Hook(name)
	}
	d := s.opts.Delivery
	ns.hooks = webhook.Start(webhook.Config{
		Namespace: ns.name, Outbox: ns.store, Endpoints: s.endpoints,
		Concurrency: d.Concurrency, Timeout: d.Timeout, RetryFor: d.RetryFor, KeepFor: d.KeepFor,
		Clock: s.clock, Logger: ns.log, Metrics: ns.metrics,
	})
}

func (ns *namespace) close(served bool) (err error) {
	if ns.node != nil {
		ns.node.transport.CloseIdleConnections()
	}
	if ns.store == nil {
		return nil
	}
	defer ns.store.Close()
	if served {
		ns.hooks.Close()
	}
	if ns.memory == nil {
		return nil
	}
	ns.memory.Freeze()
	if ns.backups != nil {
		if ns.backups.Stop(); served {
			_, err = ns.backups.Save()
		}
	} else if info, _ := ns.memory.Info(context.Background()); info.Pending > 0 {
		ns.log.Warn("pending webhook deliveries are lost, as there is no backup directory", "count", info.Pending)
	}
	return err
}

// do runs a batch and counts its results.
func (ns *namespace) do(ctx context.Context, ops ...store.Op) ([]store.Result, error) {
	results, err := ns.store.Do(ctx, ops...)
	if err != nil {
		return nil, err
	}
	for i := range results {
		ns.metrics.Did(ops[i].Kind, &results[i])
	}
	return results, nil
}

// one runs one operation, whose failure is then the error.
func (ns *namespace) one(ctx context.Context, op store.Op) (store.Result, error) {
	if op.Kind == store.Get && ns.memory != nil { // the most common request, without a batch's allocations
		r := ns.memory.Get(op.Key)
		ns.metrics.Did(op.Kind, &r)
		return r, nil
	}
	results, err := ns.do(ctx, op)
	if err != nil {
		return store.Result{}, err
	}
	return results[0], results[0].Err
}
