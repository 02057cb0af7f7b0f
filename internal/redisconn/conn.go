// Package redisconn reaches Redis or Valkey as a URL says, and stays with the primary through
// failovers and resharding. It knows nothing of what is stored.
package redisconn

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"
)

// Config is what Dial needs.
type Config struct {
	URL     string
	Timeout time.Duration // of a dial, and of a silence while a reply is owed
	Login   Login         // optional
	Logger  *slog.Logger
	// Changed is told once of a change to a key that Watch has read, or with "" that any may have
	// changed. It must not block.
	Changed func(key string)
}

// Login gives the credentials for a new connection. An empty user is that of the URL.
type Login func(context.Context) (user, password string, err error)

// Conn is a connection to whichever server is the primary, or to a cluster.
type Conn struct {
	config    Config
	dialer    dialer
	sentinels *sentinels // nil without them
	link      atomic.Pointer[link]
	largest   int64 // Redis's proto-max-bulk-len, or 0 if it does not tell

	resp2 atomic.Bool   // a new connection has been refused RESP3
	doubt chan struct{} // that, or a connection may be to a replica
	stop  context.CancelFunc
	wg    sync.WaitGroup
}

// Dial connects, and refuses a server that will not do. It gives up when ctx ends.
func Dial(ctx context.Context, config Config) (*Conn, error) {
	t, err := parseURL(config.URL)
	if err != nil {
		return nil, err
	} else if t.tls != nil && t.tls.InsecureSkipVerify {
		config.Logger.Warn("skip_verify is set, so anyone on the way to Redis can pose as it, and read the password and the data; prefer ?ca=FILE")
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	c := &Conn{config: config, dialer: dialer{t, life, config.Timeout, config.Login}, doubt: make(chan struct{}, 1), stop: stop}
	if t.topology == sentinel {
		c.sentinels = newSentinels(c.dialer)
	}
	defer context.AfterFunc(ctx, stop)()
	l, err := c.firstLink(life)
	if err != nil {
		stop()
		c.sentinels.close()
		return nil, cmp.Or(ctx.Err(), err)
	}
	c.link.Store(l)
	c.wg.Go(func() { c.follow(life) })
	return c, nil
}

func (c *Conn) firstLink(ctx context.Context) (*link, error) {
	addrs, err := c.locate(ctx, false)
	if err != nil {
		return nil, err
	}
	l, err := c.connect(ctx, addrs)
	if c.dialer.ambiguous && c.dialer.login == nil && refusesLogin(err) {
		c.dialer.credentials = credentials{password: c.dialer.username}
		l, err = c.connect(ctx, addrs)
	}
	if err != nil {
		return nil, err
	}
	if err := c.inspect(ctx, l.client); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

// Close ends all connections at once. The calls that are under way fail.
func (c *Conn) Close() {
	c.stop()
	c.wg.Wait()
	c.link.Load().close()
	c.sentinels.close()
}

// Cluster reports whether keys are spread over several servers.
func (c *Conn) Cluster() bool { return c.dialer.topology == cluster }

// Servers returns how many there are, replicas included.
func (c *Conn) Servers() int { return max(len(c.link.Load().client.Nodes()), 1) }

// Watching reports whether Config.Changed is told of changes.
func (c *Conn) Watching() bool { return c.link.Load().watching.Load() }

// FailingOver reports whether sentinels are about to promote a replica. The old primary goes on taking
// writes meanwhile, and those are lost, so they should wait.
func (c *Conn) FailingOver() bool {
	if c.sentinels == nil {
		return false
	}
	since := c.sentinels.failover.Load()
	return since != nil && time.Since(*since) < longestFailover
}

// Command sends one command or script.
type Command func(context.Context, valkey.Client) valkey.ValkeyResult

// Call sends a command once, and waits for as long as Redis keeps answering on that connection.
func (c *Conn) Call(command Command) valkey.ValkeyResult {
	l := c.link.Load()
	return c.call(l, l.client, command)
}

// Watch is Call, and asks to be told when a key that the command reads is changed.
func (c *Conn) Watch(command Command) valkey.ValkeyResult {
	l := c.link.Load()
	if l.watching.Load() {
		result := c.call(l, l.watcher, command)
		if !errors.Is(result.Error(), valkey.ErrNoCache) { // as from a new connection, under another ACL
			return result
		}
		l.watching.Store(false)
		c.warnOfPolling(result.Error())
	}
	return c.call(l, l.client, command)
}

func (c *Conn) call(l *link, client valkey.Client, command Command) valkey.ValkeyResult {
	result := command(context.Background(), client)
	if IsReplica(result.Error()) {
		l.refused.Store(true)
		c.raiseDoubt()
	} else if refusesRESP3(result.Error()) {
		c.resp2.Store(true)
		c.raiseDoubt()
	}
	return result
}

func (c *Conn) raiseDoubt() {
	select {
	case c.doubt <- struct{}{}:
	default:
	}
}
