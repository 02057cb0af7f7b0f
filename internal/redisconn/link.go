package redisconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"
)

// link is the clients for one primary, or for a cluster.
type link struct {
	addrs  []string
	client valkey.Client
	// watcher has CLIENT TRACKING on, which would slow all other calls. It is nil if Redis refuses that.
	watcher  valkey.Client
	watching atomic.Bool
	resp2    bool // all its connections use that protocol
	made     time.Time
	refused  atomic.Bool // the server has refused a write, as a replica does
}

func (l *link) close() {
	l.client.Close()
	if l.watcher != nil {
		l.watcher.Close()
	}
}

func (t *target) clientOption(addrs []string, timeout time.Duration) valkey.ClientOption {
	opt := valkey.ClientOption{
		InitAddress: slices.Clone(addrs), ForceSingleClient: t.topology != cluster, TLSConfig: t.tls,
		Username: t.username, Password: t.password, SelectDB: t.db,
		DisableCache: true, DisableRetry: true, PipelineMultiplex: -1, ConnWriteTimeout: 2 * timeout,
	}
	opt.Dialer.Timeout = timeout
	// A master that hangs gives no error that would prompt a look for its successor.
	opt.ClusterOption.ShardsRefreshInterval = time.Second
	opt.ClusterOption.MaxMovedRedirections = 5
	if t.topology == unix {
		opt.DialCtxFn = func(ctx context.Context, path string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
			return d.DialContext(ctx, "unix", path)
		}
	}
	if t.tls != nil {
		opt.DialCtxFn = t.dialTLS
	}
	return opt
}

// dialTLS verifies a server by its address, or else by a host of the URL. Clusters and sentinels
// announce IP addresses, and a managed service's certificate has only the name that it is known by.
func (t *target) dialTLS(ctx context.Context, addr string, d *net.Dialer, base *tls.Config) (net.Conn, error) {
	var first error
	var tried []string
	for _, known := range append([]string{addr}, t.addrs...) {
		config := base.Clone()
		if config.ServerName, _, _ = net.SplitHostPort(known); slices.Contains(tried, config.ServerName) {
			continue
		}
		conn, err := (&tls.Dialer{NetDialer: d, Config: config}).DialContext(ctx, "tcp", addr)
		var failure *net.OpError
		if err == nil {
			return conn, nil
		} else if first, tried = cmp.Or(first, err), append(tried, config.ServerName); os.IsTimeout(err) || errors.As(err, &failure) && failure.Op == "dial" {
			break
		}
	}
	return nil, first
}

// newClient falls back to RESP2. It leaves nothing open if it fails, which valkey.NewClient may.
func newClient(opt valkey.ClientOption) (valkey.Client, error) {
	client, err := valkey.NewClient(opt)
	if err != nil && opt.ForceSingleClient && client != nil {
		client.Close()
	}
	if refusesRESP3(err) && !opt.AlwaysRESP2 {
		opt.AlwaysRESP2 = true
		return newClient(opt)
	}
	if err != nil {
		return nil, err
	}
	return client, nil
}

func refusesLogin(err error) bool {
	return err != nil && (strings.Contains(err.Error(), "WRONGPASS") || strings.Contains(err.Error(), "NOAUTH"))
}

// connect refuses a server that is no primary.
func (c *Conn) connect(ctx context.Context, addrs []string) (*link, error) {
	opt := c.target.clientOption(addrs, c.config.Timeout)
	opt.AlwaysRESP2 = c.resp2.Load()
	client, err := newClient(opt)
	if err != nil {
		return nil, fmt.Errorf("cannot connect to Redis at %s: %w", strings.Join(addrs, ", "), err)
	}
	l := &link{addrs: addrs, client: client, resp2: opt.AlwaysRESP2, made: time.Now()}
	opt.DisableCache, opt.ClientTrackingOptions, opt.OnInvalidations = false, []string{"NOLOOP"}, c.invalidated
	opt.ReadBufferEachConn, opt.WriteBufferEachConn = 16<<10, 16<<10
	l.watcher, err = newClient(opt)
	l.watching.Store(err == nil)
	if err := c.checkRoles(ctx, l); err != nil {
		l.close()
		return nil, err
	}
	if err != nil {
		c.warnOfPolling(err)
	}
	return l, nil
}

func (c *Conn) warnOfPolling(cause error) {
	c.config.Logger.Warn("cannot turn on CLIENT TRACKING, so Redis is polled at every interval", "error", cause)
}

// invalidated gets no keys after a flush, or when a connection breaks.
func (c *Conn) invalidated(keys []valkey.ValkeyMessage) {
	if keys == nil {
		c.config.Changed("")
		c.raiseDoubt() // the next connection may lead elsewhere than the other client's
	}
	for _, key := range keys {
		name, _ := key.ToString()
		c.config.Changed(name)
	}
}
