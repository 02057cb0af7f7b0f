package redisconn

import (
	"context"
	"fmt"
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

// connect refuses a server that is no primary.
func (c *Conn) connect(ctx context.Context, addrs []string) (*link, error) {
	opt := c.dialer.option(addrs)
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
	c.config.Logger.Warn("cannot turn on CLIENT TRACKING, so what other processes write is noticed later", "error", cause)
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
