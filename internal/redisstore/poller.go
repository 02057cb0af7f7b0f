package redisstore

import (
	"sync"
	"time"

	"github.com/benbjohnson/clock"
)

// poller calls poll at ticks that are an interval apart, and skips those at which there is nothing to do.
type poller struct {
	clock    clock.Clock
	interval time.Duration
	poll     func() (wait time.Duration)

	running sync.Mutex // held during a poll

	mu         sync.Mutex   // guards the fields below
	timer      *clock.Timer // nil before the start and after the stop
	last, next time.Time    // next is zero during a poll
	woken      bool         // during the poll
}

func (p *poller) start() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.last = p.clock.Now()
	p.next, p.timer = p.last.Add(p.interval), p.clock.AfterFunc(p.interval, p.tick)
}

// stop waits for a poll that is under way.
func (p *poller) stop() {
	p.running.Lock()
	defer p.running.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timer.Stop()
	p.timer = nil
}

// wake asks for a poll at the next tick.
func (p *poller) wake() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.woken = true
	if p.timer == nil || p.next.IsZero() {
		return
	}
	now := p.clock.Now()
	if wait := p.interval - now.Sub(p.last)%p.interval; now.Add(wait).Before(p.next) {
		p.next = now.Add(wait)
		p.timer.Reset(wait)
	}
}

func (p *poller) tick() {
	p.running.Lock()
	defer p.running.Unlock()
	if p.begin() {
		p.end(p.poll())
	}
}

// begin takes mu, as does end.
func (p *poller) begin() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.next, p.woken = time.Time{}, false
	return p.timer != nil
}

func (p *poller) end(wait time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.woken || wait <= 0 {
		wait = 1
	}
	wait = ((wait-1)/p.interval + 1) * p.interval
	p.last = p.clock.Now()
	p.next = p.last.Add(wait)
	p.timer.Reset(wait)
}
