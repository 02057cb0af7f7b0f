package restserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/webhook"
)

// Server is the HTTP handler. Make one with [New], and [Server.Close] it.
type Server struct {
	opts       Options
	clock      clock.Clock
	started    time.Time
	commands   map[string]command
	endpoints  map[string]webhook.Endpoint
	namespaces map[string]*namespace
	metrics    *metrics.Metrics
	router     http.Handler

	uploads     atomic.Int64 // bytes of large bodies in flight
	subscribers atomic.Int64
	streams     context.Context // ends with EndStreams
	endStreams  context.CancelFunc
	close       func() error
}

// New opens the namespaces, loads their backups and starts their hooks. Its
// error names the option or file that is at fault.
func New(opts Options) (*Server, error) {
	s := &Server{
		opts: opts, clock: cmp.Or(opts.Clock, clock.New()), metrics: metrics.New(),
		endpoints: map[string]webhook.Endpoint{}, namespaces: map[string]*namespace{},
	}
	s.started = s.clock.Now()
	s.opts.Hooks = maps.Clone(opts.Hooks)
	if err := s.open(); err != nil {
		return nil, errors.Join(err, s.closeNamespaces(false))
	}
	for _, ns := range s.namespaces {
		s.startHooks(ns)
	}
	s.streams, s.endStreams = context.WithCancel(context.Background())
	s.close = sync.OnceValue(func() error { return s.closeNamespaces(true) })
	s.router = s.routes(s.namespaces[cmp.Or(opts.Node, defaultName)], s.namespaces, s.opts.InitialNamespace)
	return s, nil
}

func (s *Server) open() (err error) {
	if err = s.opts.fillDefaults(); err != nil {
		return err
	}
	if s.commands, err = s.opts.commands(); err != nil {
		return err
	}
	for name, hook := range s.opts.Hooks {
		if err = checkName("webhook", name); err != nil {
			return err
		}
		if s.endpoints[name], err = webhook.NewEndpoint(hook.URL, hook.Secret); err != nil {
			return fmt.Errorf("webhook %q: %w", name, err)
		}
	}
	configs, err := s.opts.namespaces(s.commands)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(configs)) {
		s.namespaces[name] = &namespace{Namespace: configs[name], name: name, log: s.opts.Logger.With("namespace", name)}
		if err := s.openNamespace(s.namespaces[name]); err != nil {
			return fmt.Errorf("namespace %q: %w", name, err)
		}
	}
	return nil
}

// ServeHTTP serves every route. Mount the server with chi's Mount or
// [http.StripPrefix].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.router.ServeHTTP(w, r) }

// NodeHandler serves one namespace alone, at the root too, as a server with
// [Options.Node] would. It is for giving a namespace a port of its own.
func (s *Server) NodeHandler(name string) (http.Handler, error) {
	ns := s.namespaces[name]
	if ns == nil {
		return nil, fmt.Errorf("there is no namespace %q", name)
	}
	return s.routes(ns, map[string]*namespace{name: ns}, name), nil
}

// EndStreams ends the event streams, and refuses new ones. Pass it to
// [http.Server.RegisterOnShutdown], or Shutdown will wait for them.
func (s *Server) EndStreams() { s.endStreams() }

// Close ends the streams, stops the hooks, writes a last backup of each
// namespace that has them, and reports any that failed. It may be called twice.
func (s *Server) Close() error {
	s.EndStreams()
	return s.close()
}

func (s *Server) closeNamespaces(served bool) error {
	done := make(chan error)
	for _, ns := range s.namespaces {
		go func() { done <- ns.close(served) }()
	}
	var errs []error
	for range s.namespaces {
		errs = append(errs, <-done)
	}
	return errors.Join(errs...)
}
