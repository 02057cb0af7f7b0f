package testproc

import (
	"bytes"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Proxy is a network on loopback that can be slow, stall and break. Like TCP, it keeps each connection's bytes in order.
type Proxy struct {
	Addr string

	ended    <-chan struct{} // the test has, so nothing is delayed any more
	carriers sync.WaitGroup

	mu    sync.Mutex // guards the fields below, and the lanes
	moved sync.Cond
	link  Link
	lanes []*lane
}

// Link is how a Proxy treats what passes.
type Link struct {
	To             string
	Delay          time.Duration // of each reply
	BytesPerSecond int           // in each direction of each connection; 0 is unlimited
	// Rewrite, if set, changes requests or replies. It gets whatever one read has given.
	Rewrite func([]byte) []byte
}

// Direction is that of requests or of replies.
type Direction bool

// The two directions.
const (
	Requests Direction = true
	Replies  Direction = false
)

// lane is one direction of one connection.
type lane struct {
	direction Direction
	from, to  net.Conn
	queue     []packet
	holds     int
}

// packet has no data if it is the end.
type packet struct {
	data []byte
	due  time.Time
}

// StartProxy runs until the test ends.
func StartProxy(t testing.TB, link Link) *Proxy {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &Proxy{Addr: l.Addr().String(), ended: t.Context().Done(), link: link}
	p.moved.L = &p.mu
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for client, err := l.Accept(); err == nil; client, err = l.Accept() {
			p.connect(client)
		}
	})
	t.Cleanup(func() {
		_ = l.Close()
		accepting.Wait()
		p.each(func(l *lane) { l.holds, _ = 0, l.from.Close() })
		p.carriers.Wait()
	})
	return p
}

// URL returns the proxy's redis:// URL.
func (p *Proxy) URL() string { return "redis://" + p.Addr }

// Change changes the link. Connections stay with the server that they were made to.
func (p *Proxy) Change(change func(*Link)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.link)
}

// Stall holds up one direction of the connections that there are now. Once released, their
// bytes are delivered, even if the sender has gone.
func (p *Proxy) Stall(d Direction) (release func()) {
	held := map[*lane]bool{}
	p.each(func(l *lane) {
		if held[l] = l.direction == d; held[l] {
			l.holds++
		}
	})
	return sync.OnceFunc(func() {
		p.each(func(l *lane) {
			if held[l] && l.holds > 0 {
				l.holds--
			}
		})
	})
}

// Holds reports whether that text is stalled.
func (p *Proxy) Holds(text string) (found bool) {
	p.each(func(l *lane) {
		for _, packet := range l.queue {
			found = found || l.holds > 0 && bytes.Contains(packet.data, []byte(text))
		}
	})
	return found
}

// Break ends every connection for its client. Replies that are on their way are lost, and requests are not.
func (p *Proxy) Break() {
	p.each(func(l *lane) {
		if l.direction == Requests {
			_ = l.from.Close()
		}
	})
}

func (p *Proxy) each(do func(*lane)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.moved.Broadcast()
	for _, l := range p.lanes {
		do(l)
	}
}

func (p *Proxy) connect(client net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	server, err := net.Dial("tcp", p.link.To)
	if err != nil {
		_ = client.Close()
		return
	}
	for _, l := range []*lane{{direction: Requests, from: client, to: server}, {direction: Replies, from: server, to: client}} {
		p.lanes = append(p.lanes, l)
		p.carriers.Go(func() { p.receive(l) })
		p.carriers.Go(func() { p.deliver(l) })
	}
}

func (p *Proxy) receive(l *lane) {
	var last time.Time // when the link is free again
	for buffer, n := make([]byte, 32<<10), 1; n > 0; {
		n, _ = l.from.Read(buffer)
		p.mu.Lock()
		data := bytes.Clone(buffer[:n])
		if p.link.Rewrite != nil {
			data = p.link.Rewrite(data)
		}
		if last = time.Now().Add(max(time.Until(last), 0)); p.link.BytesPerSecond > 0 {
			last = last.Add(time.Duration(n) * time.Second / time.Duration(p.link.BytesPerSecond))
		}
		due := last
		if l.direction == Replies {
			due = due.Add(p.link.Delay)
		}
		l.queue = append(l.queue, packet{data, due})
		p.moved.Broadcast()
		p.mu.Unlock()
	}
}

func (p *Proxy) deliver(l *lane) {
	defer l.to.Close()
	for {
		p.mu.Lock()
		for len(l.queue) == 0 || l.holds > 0 {
			p.moved.Wait()
		}
		next := l.queue[0]
		l.queue = l.queue[1:]
		p.mu.Unlock()
		if len(next.data) == 0 {
			return
		}
		select {
		case <-time.After(time.Until(next.due)):
		case <-p.ended:
		}
		_, _ = l.to.Write(next.data)
	}
}
