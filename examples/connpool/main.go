// Connpool shares one connection per host, keeps it while it is busy, and closes
// it once it has been idle.
package main

import (
	"context"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/cacher"
)

// conn stands for a connection that several users can share.
type conn struct {
	host    string
	users   int
	retired bool // it has left the cache, and its last user closes it
}

type pool struct {
	cache *cacher.Cache[string, *conn]
	close func(*conn)
	mu    sync.Mutex // guards each conn
}

func newPool(clk clock.Clock, idle time.Duration, closeConn func(*conn)) (p *pool, err error) {
	p = &pool{close: closeConn}
	p.cache, err = cacher.New(cacher.Options[string, *conn]{
		Clock: clk, TTL: idle, Interval: idle / 10,
		ServeStale: true, // a busy connection stays usable while its verdict is pending
		OnTimeout: func(t cacher.Timeout[string, *conn]) cacher.Verdict {
			p.mu.Lock()
			defer p.mu.Unlock()
			if t.Value.users > 0 {
				return t.Keep()
			}
			return t.Expire()
		},
		// Every connection comes here exactly once, however it left.
		OnRemove: func(e cacher.Entry[string, *conn], _ cacher.Reason) {
			p.change(e.Value, func(c *conn) { c.retired = true })
		},
	})
	return p, err
}

func (p *pool) change(c *conn, change func(*conn)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(c)
	if c.retired && c.users == 0 {
		p.close(c)
	}
}

// acquire returns the host's connection, and a func to call when done with it.
func (p *pool) acquire(host string) (c *conn, release func(), err error) {
	for c == nil || !p.join(c) {
		var found bool
		if c, found = p.cache.Get(host); !found {
			if _, err := p.cache.Add(host, &conn{host: host}, cacher.DefaultTTL); err != nil {
				return nil, nil, err
			}
		}
	}
	return c, func() {
		p.cache.Touch(host, cacher.DefaultTTL) // the idle time starts now
		p.change(c, func(c *conn) { c.users-- })
	}, nil
}

func (p *pool) join(c *conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !c.retired {
		c.users++
	}
	return !c.retired
}

// shutdown closes the idle connections, which Close would not.
func (p *pool) shutdown() { _ = p.cache.Shutdown(context.Background()) }

func main() {
	p, err := newPool(nil, 200*time.Millisecond, func(c *conn) { fmt.Println("closed", c.host) })
	if err != nil {
		log.Fatal(err)
	}
	defer p.shutdown()
	_, releaseIdle, _ := p.acquire("idle.example")
	_, releaseBusy, _ := p.acquire("busy.example")
	releaseIdle()
	time.Sleep(500 * time.Millisecond)
	fmt.Println("done with busy.example")
	releaseBusy()
	time.Sleep(500 * time.Millisecond)
}
