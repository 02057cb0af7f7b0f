package restserver

import (
	"cmp"
	_ "embed"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/journal"
	"github.com/cacherkit/cacherkit/internal/memstore"
	"github.com/cacherkit/cacherkit/internal/redisstore"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/backup"
	"github.com/cacherkit/cacherkit/restserver/internal/defaults"
	"github.com/cacherkit/cacherkit/restserver/internal/handlers"
	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/namespaces"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
)

//go:embed openapi.yaml
var openAPI []byte

// Server is the HTTP handler. Make one with [New], and [Server.Close] it.
type Server struct {
	handlers *handlers.Server
	router   http.Handler
	close    func() error
}

// New opens the namespaces, loads their journals or backups and starts their hooks. Its
// error names the option or file that is at fault.
func New(opts Options) (*Server, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	for name, endpoint := range o.endpoints {
		endpoint.WarnIfWeak(o.Logger.With("hook", name))
	}
	if o.DataDir == "" && (o.Fsync != 0 || o.Salvage) {
		o.Logger.Warn("fsync and salvage have no effect without a data directory")
	}
	var configs []namespaces.Config
	for _, name := range slices.Sorted(maps.Keys(o.namespaces)) {
		configs = append(configs, o.configOf(name))
	}
	usesRedis := slices.ContainsFunc(configs, func(c namespaces.Config) bool { return c.Redis.URL != "" })
	if o.StartGrace != 0 && o.DataDir+o.Backups.Dir == "" && !usesRedis {
		o.Logger.Warn("the start grace has no effect on a start without a data directory, a backup directory or Redis")
	}
	s, figures := &Server{}, metrics.New()
	open, err := namespaces.Open(configs, figures)
	if err != nil {
		return nil, err
	}
	namespaces.WarnOfUnclaimed(o.DataDir, o.Backups.Dir, o.inMemory, o.Logger)
	s.handlers = handlers.New(handlers.Config{
		Token: o.Token, Commands: o.commands, CommandTTL: o.CommandTTL, CheckHook: o.checkHook, Limits: handlers.Limits(o.Limits),
		Hosts: o.hosts, Console: o.Console, NestedArgs: o.NestedArgs,
		OpenAPI: openAPI, Clock: cmp.Or(o.Clock, clock.New()), Logger: o.Logger, Metrics: figures,
	}, open)
	s.router = s.handlers.All(cmp.Or(o.Node, defaults.Namespace), o.InitialNamespace)
	s.close = sync.OnceValue(open.Close)
	return s, nil
}

// inMemory reports whether a namespace of that name is in the memory of this server, or of another node.
func (o *Options) inMemory(name string) bool {
	ns, configured := o.Namespaces[name]
	if name == defaults.Namespace {
		ns, configured = o.Default, true
	}
	return configured && !ns.inRedis()
}

func (o *resolved) configOf(name string) namespaces.Config {
	ns, d, b := o.namespaces[name], o.Delivery, o.Backups
	c := namespaces.Config{
		TTL: ns.TTL, NodeURL: ns.NodeURL, Clock: o.Clock, Logger: o.Logger,
		Store: store.Config{
			Name: name, Slots: ns.Slots, MaxBytes: ns.MaxBytes, Strategy: ns.Strategy, Interval: o.Interval,
			Hooks:      store.Hooks{OnTimeout: ns.OnTimeout, OnKickout: ns.OnKickout},
			Events:     events.Limits{Count: o.Limits.Events, Bytes: o.Limits.EventBytes},
			MaxPending: d.MaxPending, MaxPendingBytes: d.MaxPendingBytes,
		},
		Backups: backup.Config{
			Dir: b.Dir, Interval: b.Interval, Keep: b.Keep, LockTimeout: b.LockTimeout,
			PrewarmTTL: o.CommandTTL, MaxKeyBytes: o.Limits.KeyBytes,
		},
		Memory: memstore.Options{
			DataDir: o.DataDir, LockTimeout: b.LockTimeout, StartGrace: o.StartGrace,
			Journal: journal.Config{SyncEvery: o.Fsync, Salvage: o.Salvage},
		},
		Hooks: webhook.Config{Endpoints: o.endpoints, Concurrency: d.Concurrency, Timeout: d.Timeout, RetryFor: d.RetryFor, KeepFor: d.KeepFor},
	}
	if ns.Durable {
		c.Store.Hooks.OnTimeout = store.Callback
	}
	if ns.inRedis() {
		c.Redis = redisstore.Options{URL: ns.Store, Prefix: o.Redis.Prefix, Shards: ns.Shards, Timeout: o.Redis.Timeout, Grace: o.StartGrace}
	}
	return c
}

// ServeHTTP serves every route. Mount the server with chi's Mount or
// [http.StripPrefix].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.router.ServeHTTP(w, r) }

// NodeHandler serves one namespace alone, at the root too, as a server with
// [Options.Node] would. It is for giving a namespace a port of its own.
func (s *Server) NodeHandler(name string) (http.Handler, error) {
	handler, ok := s.handlers.Only(name)
	if !ok {
		return nil, fmt.Errorf("there is no namespace %q", name)
	}
	return handler, nil
}

// EndStreams ends the event streams, and refuses new ones. Pass it to
// [http.Server.RegisterOnShutdown], or Shutdown will wait for them. The journal
// or the last backup has the events, so subscribers resume after the next start.
func (s *Server) EndStreams() { s.handlers.EndStreams() }

// Close ends the streams, stops the hooks, writes a last backup of each
// namespace that has them, syncs the journals, and reports what failed. It may be called twice.
func (s *Server) Close() error {
	s.EndStreams()
	s.handlers.Close()
	return s.close()
}
