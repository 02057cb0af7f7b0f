// Package outbound is the connections to one receiver or node.
package outbound

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"
)

// Config is what a Pool needs.
type Config struct {
	Idle             int // connections to keep
	DialTimeout      time.Duration
	HandshakeTimeout time.Duration
	Roots            *x509.CertPool // nil for the system's
	Proxy            func(*http.Request) (*url.URL, error)
	NoCompression    bool
}

// Pool is an http.RoundTripper that trusts no connection after a request got no answer.
//
// A connection that has gone silent looks like a slow peer, and net/http would go on using
// it. So later requests get a new transport, and the old one's sockets are closed as soon as
// its last request has ended.
type Pool struct {
	config Config

	mu      sync.Mutex // guards current, and each transport's requests
	current *transport
}

type transport struct {
	*http.Transport
	requests int
	close    context.CancelFunc // its sockets, and its dials
}

// New returns a pool without connections.
func New(c Config) *Pool {
	p := &Pool{config: c}
	p.current = p.newTransport()
	return p
}

func (p *Pool) newTransport() *transport {
	open, closeAll := context.WithCancel(context.Background())
	c := p.config
	return &transport{close: closeAll, Transport: &http.Transport{
		DialContext: func(_ context.Context, network, addr string) (net.Conn, error) {
			conn, err := (&net.Dialer{Timeout: c.DialTimeout}).DialContext(open, network, addr)
			if err != nil {
				return nil, err
			}
			return socket{conn, context.AfterFunc(open, func() { _ = conn.Close() })}, nil
		},
		TLSClientConfig: &tls.Config{RootCAs: c.Roots, MinVersion: tls.VersionTLS12}, TLSHandshakeTimeout: c.HandshakeTimeout, ForceAttemptHTTP2: true,
		Proxy: c.Proxy, DisableCompression: c.NoCompression, MaxIdleConnsPerHost: c.Idle, IdleConnTimeout: 30 * time.Second,
	}}
}

// socket is a connection that ends with its transport.
type socket struct {
	net.Conn
	detach func() bool
}

func (s socket) Close() error {
	s.detach()
	return s.Conn.Close()
}

// RoundTrip implements http.RoundTripper.
func (p *Pool) RoundTrip(req *http.Request) (*http.Response, error) {
	p.mu.Lock()
	t := p.current
	t.requests++
	p.mu.Unlock()

	resp, err := t.RoundTrip(req)
	if err != nil {
		p.end(t, req.Context().Err() != nil)
		return nil, err
	}
	resp.Body = &body{ReadCloser: resp.Body, pool: p, of: t}
	return resp, nil
}

// end takes mu.
func (p *Pool) end(t *transport, retire bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t.requests--
	if retire && t == p.current {
		p.current = p.newTransport()
	}
	if t != p.current && t.requests == 0 {
		t.close()
	}
}

type body struct {
	io.ReadCloser
	pool  *Pool
	of    *transport
	ended sync.Once
}

func (b *body) Close() error {
	defer b.ended.Do(func() { b.pool.end(b.of, false) })
	return b.ReadCloser.Close()
}

// Close closes the connections once their requests have ended.
func (p *Pool) Close() {
	p.mu.Lock()
	t := p.current
	t.requests++
	p.mu.Unlock()
	p.end(t, true)
}
