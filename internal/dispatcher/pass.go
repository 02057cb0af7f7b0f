package dispatcher

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/cacherkit/cacherkit/internal/store"
)

// turnEvery is the longest pause between turns while deliveries are claimed ahead. It is real time, as the round trips to a store are.
const turnEvery = 5 * time.Millisecond

// pass delivers until nothing is due and no call is running. It goes in turns. Each records the
// answers that have come and claims more, in one call to the store.
type pass struct {
	*Dispatcher
	answered chan struct{}
	// idle hands a claim to a worker that has none. A new goroutine would have to grow its stack first.
	idle  chan *claim
	watch *time.Ticker // for Config.Stuck

	mu      sync.Mutex // guards the fields below, and the lanes
	lanes   map[string]*lane
	leases  map[*claim]*lease // of the running calls, under Config.Lease
	answers []*store.Answer
}

// lane is the work for one hook.
type lane struct {
	workers int
	ahead   []*claim // for the workers to go on with
	quick   bool

	latest  *claim    // that a worker has started
	movedAt time.Time // when that was, or when Config.Stuck was last told

	retries       int // of the claims that are running or ahead
	firstAttempts int // that have been claimed since the last retry
}

// quota keeps slow failures from holding up healthy timeouts, and those from starving the retries. A quarter of the workers
// take no retries. Another quarter prefer one, after every third first attempt.
func (l *lane) quota(c *Config) store.Quota {
	quarter, total := max(c.Concurrency/4, 1), c.Concurrency-l.workers-len(l.ahead)
	if l.quick {
		total += 2 * c.Concurrency
	}
	return store.Quota{
		Total: total, Retries: max(c.Concurrency-quarter, 1) - l.retries, RetriesFirst: min(quarter-l.retries, l.firstAttempts/3),
	}.Consistent()
}

// answered takes a claim off the lane's figures.
func (l *lane) answered(a *store.Answer) *store.Answer {
	if a.IsRetry() {
		l.retries--
	}
	return a
}

type claim struct {
	store.Delivery
	lane       *lane
	asked, got time.Time // before and after the call to the store
}

func (p *pass) run() {
	defer close(p.idle)
	p.watch = time.NewTicker(5 * time.Second)
	defer p.watch.Stop()
	reached := time.Now() // the store, last
	for working, _ := p.load(); working || !p.endPass(); working, _ = p.load() {
		p.await()
		demand, answers := p.collect()
		extensions, asked := p.dueForExtension(), time.Now()
		// A store that fails says so itself, and calls Wake when it is back.
		claimed, err := p.outbox.Claim(p.calls, demand, slices.DeleteFunc(slices.Concat(extensions, answers), isStale)...)
		if err == nil {
			reached = asked
		}
		p.extended(asked)
		p.hand(claimed, asked)
		if d, stuck := p.stuck(); stuck {
			p.config.Stuck(d)
		}
		for _, a := range answers {
			if errors.Is(a.Err, store.ErrUnavailable) && time.Since(reached) < p.config.Lease && !p.closed.Load() {
				p.resend(a) // its claim may still hold
			} else if a.Kind != store.Unsent {
				p.config.Settled(a)
			}
		}
	}
}

func isStale(a *store.Answer) bool { return a.Err != nil }

// stuck returns a running delivery, if Config.Stuck is to be told of one.
func (p *pass) stuck() (store.Delivery, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.lanes {
		if p.config.Stuck != nil && l.workers == p.config.Concurrency && time.Since(l.movedAt) >= time.Minute {
			l.movedAt = time.Now()
			return l.latest.Delivery, true
		}
	}
	return store.Delivery{}, false
}

// resend keeps an answer for the next turn.
func (p *pass) resend(a *store.Answer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	a.Err, p.answers = nil, append(p.answers, a)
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
	} else if p.config.Lease > 0 {
		late = time.After(p.config.Lease / 10)
	} else if p.config.Stuck != nil {
		late = p.watch.C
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
func (p *pass) collect() (demand store.Demand, answers []*store.Answer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	demand, answers, p.answers = store.Demand{"": new(lane).quota(&p.config)}, p.answers, nil
	for hook, l := range p.lanes {
		if p.mustGiveBack(l) {
			for _, c := range l.ahead {
				answers = append(answers, l.answered(c.answer(store.Outcome{Kind: store.Unsent})))
			}
			l.ahead, l.quick = nil, false
		}
		demand[hook] = l.quota(&p.config)
	}
	if p.closed.Load() {
		return nil, answers
	}
	return demand, answers
}

// mustGiveBack reports whether a lane has claims ahead that are not to be started. They all go back with the
// oldest, since the others would otherwise overtake it. It needs mu.
func (p *pass) mustGiveBack(l *lane) bool {
	return len(l.ahead) > 0 && (p.closed.Load() || time.Since(l.ahead[0].got) > p.config.ClaimAhead)
}

// hand gives the deliveries to new workers. They queue if there can be no more of those, or if older ones are queued.
func (p *pass) hand(claimed []store.Delivery, asked time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	for _, d := range claimed {
		if p.lanes[d.Hook] == nil {
			p.lanes[d.Hook] = &lane{}
		}
		l := p.lanes[d.Hook]
		c := &claim{d, l, asked, now}
		if l.firstAttempts++; d.IsRetry() {
			l.retries, l.firstAttempts = l.retries+1, 0
		}
		if l.workers >= p.config.Concurrency || len(l.ahead) > 0 {
			l.ahead = append(l.ahead, c)
			continue
		}
		l.workers, l.latest, l.movedAt = l.workers+1, c, now
		select {
		case p.idle <- c:
		default:
			go p.work(c)
		}
	}
}

var (
	errExited = errors.New("the call ended its goroutine")
	errStale  = fmt.Errorf("%w: it was not started, as the process stood still or the value was slow to arrive", store.ErrLost)
)

func (p *pass) work(c *claim) {
	defer func() {
		if c != nil { // the call did not return, as after t.Fatal
			go p.work(p.next(c.lane, p.failed(c, errExited), false))
		}
	}()
	for c != nil {
		began := time.Now()
		answer := p.call(c)
		if c = p.next(c.lane, answer, time.Since(began) < p.config.ClaimAhead/10); c == nil {
			c = <-p.idle
		}
	}
}

// next takes a worker's answer, and returns the claim for it to go on with, if there is one.
func (p *pass) next(l *lane, answer *store.Answer, quick bool) (c *claim) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answers, l.quick = append(p.answers, l.answered(answer)), quick
	if len(l.ahead) > 0 && !p.mustGiveBack(l) {
		c, l.ahead = l.ahead[0], l.ahead[1:]
		l.latest, l.movedAt = c, c.got
	} else {
		l.workers--
	}
	if c == nil || len(l.ahead) <= p.config.Concurrency/2 {
		signal(p.answered)
	}
	return c
}

// age goes by the time of day too, since the monotonic clock stands still while a machine is suspended.
func (c *claim) age() time.Duration {
	now := time.Now()
	return max(now.Sub(c.asked), now.Round(0).Sub(c.asked))
}

// call makes one attempt, unless the dispatcher is closed or the claim is stale.
func (p *pass) call(c *claim) *store.Answer {
	p.calling.Add(1)
	defer p.calling.Add(-1)
	ctx := p.calls
	if p.config.Lease > 0 {
		ctx = p.beginLease(c)
		defer p.endLease(c)
	}
	if p.config.StartWithin > 0 && c.age() > p.config.StartWithin {
		return &store.Answer{Delivery: c.Delivery, Err: errStale}
	} else if p.closed.Load() {
		return c.answer(store.Outcome{Kind: store.Unsent})
	}
	verdict, err := p.config.Call(ctx, c.Delivery)
	if err != nil {
		return p.failed(c, err)
	}
	return c.answer(store.Outcome{Verdict: verdict})
}

// failed does not count an attempt that Close has cut off.
func (p *pass) failed(c *claim, err error) *store.Answer {
	if p.calls.Err() != nil {
		return c.answer(store.Outcome{Kind: store.Unsent})
	}
	o := store.Outcome{Kind: store.Retry, Failure: err.Error(), RetryIn: retryIn(c.Delivery, err, p.config.RetryFor)}
	if o.RetryIn == 0 {
		o.Kind = store.GiveUp
	}
	return c.answer(o)
}

func (c *claim) answer(o store.Outcome) *store.Answer {
	return &store.Answer{Delivery: c.Delivery, Outcome: o}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
