package dispatcher

import (
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// These are for Config.ClaimAhead. They are real time, as the round trips to a store are.
const (
	quickCall = 10 * time.Millisecond  // a hook whose last call took less has deliveries claimed ahead
	turnEvery = 5 * time.Millisecond   // at the latest, while there are any
	patience  = 100 * time.Millisecond // after which one that has not been started is given back
)

// pass delivers until nothing is due and no call is running. It goes in turns. Each records the
// answers that have come and claims more, in one call to the store.
type pass struct {
	*Dispatcher
	answered chan struct{}

	mu      sync.Mutex // guards the fields below, and the lanes
	lanes   map[string]*lane
	answers []*store.Answer
}

// lane is the work for one hook.
type lane struct {
	workers int
	ahead   []claim // for the workers to go on with
	quick   bool
}

type claim struct {
	store.Delivery
	at time.Time
}

func (p *pass) run() {
	for working, _ := p.load(); working || !p.endPass(); working, _ = p.load() {
		p.await()
		limit := p.config.Concurrency
		if p.closed.Load() {
			limit = 0
		}
		busy, answers := p.collect(limit)
		// A store that fails says so itself, and calls Wake when it is back.
		claimed, _ := p.outbox.Claim(p.calls, limit, busy, answers...)
		p.hand(claimed)
		for _, a := range answers {
			if !a.Unsent {
				p.config.Settled(a)
			}
		}
	}
}

// load reports whether any call is running or has yet to be settled, and the most claims that a hook has ahead.
func (p *pass) load() (working bool, ahead int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.lanes {
		working, ahead = working || l.workers+len(l.ahead) > 0, max(ahead, len(l.ahead))
	}
	return working || len(p.answers) > 0, ahead
}

// await waits for an answer or a Wake. While the workers have enough to go on with, it lets answers gather.
func (p *pass) await() {
	var late <-chan time.Time
	if _, ahead := p.load(); ahead > 0 {
		late = time.After(turnEvery)
	}
	for gathering := true; gathering; {
		select {
		case <-late:
			return
		case <-p.woken:
		case <-p.answered:
		}
		_, ahead := p.load()
		gathering = ahead > p.config.Concurrency/2
	}
	runtime.Gosched() // so that calls which are about to end share this turn
}

// collect returns what Claim needs, and gives back the claims that have waited too long.
func (p *pass) collect(limit int) (busy map[string]int, answers []*store.Answer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	busy, answers, p.answers = map[string]int{}, p.answers, nil
	for hook, l := range p.lanes {
		for ; len(l.ahead) > 0 && (limit == 0 || time.Since(l.ahead[0].at) > patience); l.ahead, l.quick = l.ahead[1:], false {
			answers = append(answers, &store.Answer{Delivery: l.ahead[0].Delivery, Outcome: store.Outcome{Unsent: true}})
		}
		if busy[hook] = l.workers + len(l.ahead); l.quick && p.config.ClaimAhead {
			busy[hook] -= 2 * limit
		}
	}
	return busy, slices.DeleteFunc(answers, func(a *store.Answer) bool { return a.Err != nil })
}

// hand gives the deliveries to new workers, and those beyond the bound to the ones that are running.
func (p *pass) hand(claimed []store.Delivery) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	for _, d := range claimed {
		if p.lanes[d.Hook] == nil {
			p.lanes[d.Hook] = &lane{}
		}
		if l := p.lanes[d.Hook]; l.workers < p.config.Concurrency {
			l.workers++
			go p.work(l, d)
		} else {
			l.ahead = append(l.ahead, claim{d, now})
		}
	}
}

func (p *pass) work(l *lane, d store.Delivery) {
	for more := true; more; {
		began := time.Now()
		answer := p.call(d)
		p.mu.Lock()
		p.answers, l.quick = append(p.answers, answer), time.Since(began) < quickCall
		if more = len(l.ahead) > 0 && time.Since(l.ahead[0].at) <= patience && !p.closed.Load(); more {
			d, l.ahead = l.ahead[0].Delivery, l.ahead[1:]
		} else {
			l.workers--
		}
		if !more || len(l.ahead) <= p.config.Concurrency/2 {
			signal(p.answered)
		}
		p.mu.Unlock()
	}
}

// call makes one attempt. The answer has an Err if Close cut that off.
func (p *pass) call(d store.Delivery) *store.Answer {
	verdict, err := p.config.Call(p.calls, d)
	if err == nil {
		return &store.Answer{Delivery: d, Outcome: store.Outcome{Verdict: verdict}}
	}
	failed := store.Outcome{Failure: err.Error(), RetryIn: retryIn(d, err, p.config.RetryFor)}
	return &store.Answer{Delivery: d, Outcome: failed, Err: p.calls.Err()}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
