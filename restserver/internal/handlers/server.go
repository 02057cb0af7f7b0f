// Package handlers is the HTTP routes, in a file per family. A route parses, calls a
// namespace, and renders.
package handlers

import (
	"context"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/namespaces"
	"github.com/cacherkit/cacherkit/restserver/internal/throttle"
)

// Config is what the routes need, with every default filled in.
type Config struct {
	Token      string
	Hosts      Hosts
	Console    bool
	Commands   Commands
	NestedArgs bool
	CommandTTL time.Duration
	CheckHook  func(name string) error // refuses a name that no webhook has
	Limits     Limits
	OpenAPI    []byte

	Clock   clock.Clock
	Logger  *slog.Logger
	Metrics *metrics.Metrics
}

// Limits is restserver.Limits.
type Limits struct {
	KeyBytes               int
	BodyBytes              int64
	CommandKeys, JSONDepth int
	UploadBytes            int64
	Subscribers, Events    int
	EventBytes             int64
	KeepAlive, NodeTimeout time.Duration
}

// Server is what the requests of one process share.
type Server struct {
	Config
	namespaces map[string]*namespace
	started    time.Time

	uploads     atomic.Int64 // bytes of large bodies in flight
	subscribers atomic.Int64
	streams     context.Context // ends with EndStreams
	endStreams  context.CancelFunc
}

// namespace is served from its store, or else by its node.
type namespace struct {
	*namespaces.Namespace
	node     *node
	clock    clock.Clock
	misspelt throttle.Warnings // by the parameter that was likely meant
}

// New returns a server of the open namespaces.
func New(c Config, open namespaces.Set) *Server {
	s := &Server{Config: c, namespaces: map[string]*namespace{}, started: c.Clock.Now()}
	s.streams, s.endStreams = context.WithCancel(context.Background())
	for _, ns := range open {
		s.namespaces[ns.Name] = &namespace{Namespace: ns, clock: c.Clock}
		if ns.NodeURL != "" {
			s.namespaces[ns.Name].node = newNode(ns.NodeURL, c.Limits.NodeTimeout)
		}
	}
	return s
}

// All serves every namespace, and root at the root too.
func (s *Server) All(root, initial string) http.Handler {
	return s.routes(s.namespaces[root], s.namespaces, initial)
}

// Only serves one namespace, at the root too. It reports false if there is none of that name.
func (s *Server) Only(name string) (http.Handler, bool) {
	ns := s.namespaces[name]
	if ns == nil {
		return nil, false
	}
	return s.routes(ns, map[string]*namespace{name: ns}, name), true
}

// Subscribers returns the number of open event streams.
func (s *Server) Subscribers() int64 { return s.subscribers.Load() }

// EndStreams ends the event streams once they have sent what there is, and refuses new ones.
func (s *Server) EndStreams() { s.endStreams() }

// Close lets go of the connections to nodes.
func (s *Server) Close() {
	for _, ns := range s.namespaces {
		if ns.node != nil {
			ns.node.pool.Close()
		}
	}
}
