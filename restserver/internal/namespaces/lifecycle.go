// Package namespaces opens and closes the stores, with their journals, backups and webhooks. It
// serves no HTTP.
package namespaces

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/dispatcher"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/backup"
	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
)

// Config describes one namespace. Open fills in what ties its parts together.
type Config struct {
	TTL     time.Duration
	NodeURL string // if set, there is no store here
	Store   store.Config
	Redis   redisstore.Options // without a URL, the store is in memory
	Backups backup.Config      // Dir is that of all namespaces, or ""
	Memory  memstore.Options
	Hooks   webhook.Config

	Clock  clock.Clock // nil for real time
	Logger *slog.Logger
}

// Set is a server's namespaces.
type Set []*Namespace

// Open opens all the namespaces, or none. Webhooks start last, so that a start which
// fails has called nobody.
func Open(configs []Config, m *metrics.Metrics) (Set, error) {
	var set Set
	var inRedis redisstore.Group
	for _, c := range configs {
		c.Redis.Group = &inRedis
		ns := &Namespace{Name: c.Store.Name, TTL: c.TTL, Slots: c.Store.Slots, Hooks: c.Store.Hooks, NodeURL: c.NodeURL, Log: c.Logger.With("namespace", c.Store.Name)}
		set = append(set, ns)
		if err := ns.open(c); err != nil {
			for _, ns := range set {
				ns.release()
			}
			return nil, fmt.Errorf("namespace %q: %w", ns.Name, err)
		}
	}
	for _, ns := range set {
		if ns.Store != nil {
			ns.start(m)
		}
	}
	return set, nil
}

func (ns *Namespace) open(c Config) error {
	c.Hooks.Namespace, c.Hooks.Clock, c.Hooks.Logger = ns.Name, cmp.Or(c.Clock, clock.New()), ns.Log
	if c.Redis.URL != "" {
		c.Hooks.ClaimAhead, c.Hooks.StartWithin = dispatcher.DefaultClaimAhead, 2*c.Redis.Timeout
		c.Redis.Lease = c.Hooks.StartWithin + c.Hooks.Timeout
	}
	ns.hooks = webhook.New(c.Hooks)
	c.Store.Due = ns.hooks.Wake
	c.Store.Dropped = func(hook, id string) {
		ns.Log.Error("too many deliveries have failed, so the oldest is dropped", "hook", hook, "id", id)
	}
	c.Store.NoRoom = func(hook, id string) {
		ns.Log.Error("webhook failed for good", "hook", hook, "id", id, "error", store.NoRoom)
		ns.Metrics.Failed(hook)
	}
	switch {
	case c.NodeURL != "":
		return nil
	case c.Redis.URL != "":
		return ns.openRedis(c)
	default:
		return ns.openMemory(c)
	}
}

func (ns *Namespace) openRedis(c Config) error {
	c.Redis.Logger = ns.Log
	redis, err := redisstore.New(context.Background(), c.Store, c.Redis)
	if err != nil {
		return err
	}
	ns.Store = redis
	if c.Backups.Dir != "" {
		ns.Log.Warn("file backups do not cover this namespace, which is in Redis")
	}
	if c.Memory.DataDir != "" {
		ns.Log.Warn("the data directory does not cover this namespace, which is in Redis")
	}
	return nil
}

func (ns *Namespace) start(m *metrics.Metrics) {
	ns.Metrics = m.Namespace(ns.Name, ns.Store)
	if ns.journaled {
		ns.Metrics.Journal(ns.Memory.JournalStatus)
	}
	if ns.Memory != nil {
		ns.warnOfUnknownHooks(ns.hooks.Endpoints)
	}
	ns.hooks.Start(ns.Store, ns.Metrics)
}

// Close closes the namespaces side by side, and reports any last backup or sync that failed.
func (set Set) Close() error {
	errs := make([]error, len(set))
	var wg sync.WaitGroup
	for i, ns := range set {
		if ns.Store != nil {
			wg.Go(func() { errs[i] = ns.close() })
		}
	}
	wg.Wait()
	return errors.Join(errs...)
}

func (ns *Namespace) close() error {
	defer ns.release()
	ns.hooks.Close()
	if ns.Memory == nil {
		return nil
	}
	return ns.closeMemory()
}

// release lets go of whatever has been opened.
func (ns *Namespace) release() {
	if ns.Backups != nil {
		ns.Backups.Close()
	}
	if ns.Store != nil {
		ns.Store.Close()
	}
}
