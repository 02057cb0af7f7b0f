package handlers

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/go-chi/chi/v5"

	"github.com/cacherkit/cacherkit/restserver/internal/outbound"
)

// forwardedHeader stops a loop that the configuration's checks could not see.
const forwardedHeader = "Cacher-Forwarded"

var errNodeSilent = errors.New("the node is silent")

// node is another server that holds a namespace.
type node struct {
	url     *url.URL
	pool    *outbound.Pool
	buffers sync.Pool
}

func newNode(address string, timeout time.Duration) *node {
	u, _ := url.Parse(address) // checked already
	return &node{url: u, pool: outbound.New(outbound.Config{Idle: 256, DialTimeout: 2 * time.Second, HandshakeTimeout: timeout, NoCompression: true})}
}

// Get and Put make node an httputil.BufferPool.
func (n *node) Get() []byte {
	if buffer, ok := n.buffers.Get().(*[]byte); ok {
		return *buffer
	}
	return make([]byte, 32<<10)
}

func (n *node) Put(buffer []byte) { n.buffers.Put(&buffer) }

// forward passes a request on, with its token.
func (s *Server) forward(x *exchange, route string) (err error) {
	ns, timeout := x.ns, x.limits.NodeTimeout
	if x.r.Header.Get(forwardedHeader) != "" {
		return failf(http.StatusBadGateway, "Node %s points back at a controller", ns.Name)
	}
	// The body is read first, so that a slow client cannot pass for a slow node.
	body, err := x.body()
	if err != nil {
		return err
	}
	// A client that has only closed its side still waits for the answer.
	ctx, w, silence := context.WithoutCancel(x.r.Context()), http.ResponseWriter(x), timeout
	if route == streamRoute {
		var leave func()
		if ctx, leave, err = s.admitSubscriber(x); err != nil {
			return err
		}
		defer leave()
		out := newStreamWriter(s.streams, x)
		defer out.end()
		w, silence = out, timeout+x.limits.KeepAlive
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := s.Clock.AfterFunc(timeout, func() { cancel(errNodeSilent) })
	defer watchdog.Stop()

	proxy := httputil.ReverseProxy{
		Transport: ns.node.pool, BufferPool: ns.node,
		ErrorLog: slog.NewLogLogger(ns.Log.Handler(), slog.LevelDebug),
		Rewrite:  func(r *httputil.ProxyRequest) { ns.node.aim(r, body, route != commandRoute) },
		ModifyResponse: func(resp *http.Response) error {
			if route == streamRoute && isPassing(resp.StatusCode) && acceptsStream(x.r) { // as from a proxy before the node
				return fmt.Errorf("it answered %d", resp.StatusCode)
			}
			resp.Body = watchedBody{resp.Body, watchdog, silence}
			return nil
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, cause error) {
			if errors.Is(context.Cause(ctx), errNodeSilent) {
				err = failf(http.StatusGatewayTimeout, "Node %s did not answer within %v", ns.Name, timeout)
			} else {
				err = failf(http.StatusBadGateway, "Node %s is unreachable: %v", ns.Name, cause)
			}
		},
	}
	proxy.ServeHTTP(w, x.r.WithContext(ctx))
	return err
}

// aim sends the request to the same route on the node, without any prefix that
// this server is mounted under.
func (n *node) aim(r *httputil.ProxyRequest, body []byte, repeatable bool) {
	if route := chi.RouteContext(r.In.Context()).RoutePath; route != "" {
		r.Out.URL.Path = route
		if r.In.URL.RawPath != "" {
			decoded, _ := url.PathUnescape(route)
			r.Out.URL.Path, r.Out.URL.RawPath = cmp.Or(decoded, route), route
		}
	}
	r.SetURL(n.url)
	r.SetXForwarded()
	r.Out.URL.RawQuery = r.In.URL.RawQuery // the proxy would drop ";" and "%", and sort the rest
	r.Out.Header.Set(forwardedHeader, "1")
	r.Out.Header.Del("Origin") // checked here, against this server's host
	r.Out.Header.Del("Expect")
	r.Out.Body, r.Out.ContentLength, r.Out.TransferEncoding = nil, int64(len(body)), nil
	// The transport resends a GET after a broken connection unless it has a body.
	// Commands change state by GET, so they always get one, if an empty one.
	if len(body) > 0 || !repeatable {
		r.Out.Body = io.NopCloser(bytes.NewReader(body))
	}
}

// watchedBody runs the watchdog only while it waits for the node.
type watchedBody struct {
	io.ReadCloser
	watchdog *clock.Timer
	silence  time.Duration
}

func (b watchedBody) Read(p []byte) (int, error) {
	b.watchdog.Reset(b.silence)
	defer b.watchdog.Stop()
	return b.ReadCloser.Read(p)
}
