package webhook

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/outbound"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Config is what a Dispatcher needs.
type Config struct {
	Namespace string
	Outbox    store.Outbox
	Endpoints map[string]Endpoint

	Concurrency int           // requests at once, per webhook
	Timeout     time.Duration // of one attempt
	RetryFor    time.Duration
	KeepFor     time.Duration

	Clock   clock.Clock
	Logger  *slog.Logger
	Metrics *metrics.Namespace
}

// Dispatcher delivers for one namespace. Each webhook has its own share of
// requests, so one that hangs delays no other.
type Dispatcher struct {
	Config
	pools   map[string]*outbound.Pool // by webhook
	stop    context.CancelFunc
	abort   context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	warned map[warning]time.Time
}

type warning struct{ hook, message string }

// grace is for the requests in flight at Close.
const grace = 2 * time.Second

// Start starts delivering.
func Start(c Config) *Dispatcher {
	d := &Dispatcher{Config: c, warned: map[warning]time.Time{}, pools: map[string]*outbound.Pool{}}
	for name, e := range c.Endpoints {
		d.pools[name] = outbound.New(outbound.Config{
			Idle: c.Concurrency, DialTimeout: c.Timeout, HandshakeTimeout: c.Timeout, Roots: e.roots, Proxy: http.ProxyFromEnvironment,
		})
	}
	requests, abort := context.WithCancel(context.Background())
	claims, stop := context.WithCancel(requests)
	d.stop, d.abort = stop, abort
	d.running.Go(func() { d.run(claims, requests) })
	return d
}

// Close waits a moment for requests in flight. Those that it cuts off stay
// pending in the store.
func (d *Dispatcher) Close() {
	d.stop()
	defer time.AfterFunc(grace, d.abort).Stop()
	d.running.Wait()
	d.abort()
	for _, pool := range d.pools {
		pool.Close()
	}
}

func (d *Dispatcher) run(claims, requests context.Context) {
	busy, done := map[string]int{}, make(chan string)
	for claims.Err() == nil {
		select {
		case <-claims.Done():
			return
		case <-d.Outbox.Due():
		case hook := <-done:
			busy[hook]--
		}
		for more := true; more; { // one claim can refill many places
			select {
			case hook := <-done:
				busy[hook]--
			default:
				more = false
			}
		}
		// A store that fails says so itself, and signals Due when it is back.
		claimed, _ := d.Outbox.Claim(claims, d.Concurrency, busy)
		for _, delivery := range claimed {
			busy[delivery.Hook]++
			d.running.Go(func() {
				d.deliver(requests, delivery)
				select {
				case done <- delivery.Hook:
				case <-claims.Done():
				}
			})
		}
	}
}

func (d *Dispatcher) deliver(ctx context.Context, delivery store.Delivery) {
	if delivery.Attempts == 0 && delivery.Event.Type == events.Timeout {
		d.Metrics.Late("webhook", d.Clock.Since(delivery.Event.Deadline))
	}
	verdict, err := d.attempt(ctx, delivery)
	if err != nil && ctx.Err() != nil {
		return
	}
	outcome := store.Outcome{Verdict: verdict}
	if err == nil {
		d.Metrics.Attempted(delivery.Hook, "ok")
	} else {
		d.Metrics.Attempted(delivery.Hook, "error")
		outcome.Failure, outcome.RetryIn = err.Error(), retryIn(delivery, err, d.RetryFor)
	}
	if outcome.RetryIn > 0 {
		d.warn(delivery, "webhook attempt failed, and will be retried", slog.String("error", outcome.Failure))
	}

	if err := d.Outbox.Settle(ctx, delivery, outcome); err != nil {
		d.Logger.Warn("cannot record a webhook's answer, so it will be called again", "hook", delivery.Hook, "id", delivery.ID, "error", err)
	} else if outcome.Failure != "" && outcome.RetryIn == 0 {
		d.Logger.Error("webhook failed for good", "hook", delivery.Hook, "id", delivery.ID, "attempts", delivery.Attempts+1, "error", outcome.Failure)
		d.Metrics.Failed(delivery.Hook)
	}
}

// warn logs each message as a warning once a minute for each webhook, and otherwise for debugging.
func (d *Dispatcher) warn(delivery store.Delivery, message string, detail slog.Attr) {
	level, w := slog.LevelDebug, warning{delivery.Hook, message}
	d.mu.Lock()
	if d.Clock.Since(d.warned[w]) >= time.Minute {
		level, d.warned[w] = slog.LevelWarn, d.Clock.Now()
	}
	d.mu.Unlock()
	d.Logger.LogAttrs(context.Background(), level, message, slog.String("hook", delivery.Hook), slog.String("id", delivery.ID), detail)
}

func (d *Dispatcher) attempt(ctx context.Context, delivery store.Delivery) (store.Verdict, error) {
	endpoint, known := d.Endpoints[delivery.Hook]
	if !known {
		return store.Verdict{}, errors.New("no webhook of that name is configured")
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer d.Clock.AfterFunc(d.Timeout, func() { cancel(fmt.Errorf("no answer within %v", d.Timeout)) }).Stop()
	body := wire.Webhook(d.Namespace, delivery.Event, delivery.Final)
	answer, err := endpoint.post(ctx, d.pools[delivery.Hook], delivery.ID, d.Clock, body, !delivery.Final)
	if err != nil {
		return store.Verdict{}, err
	}
	verdict, unknown, err := parseVerdict(answer, d.KeepFor)
	if len(unknown) > 0 {
		names := fmt.Sprintf("%.40q", unknown[:min(len(unknown), 5)])
		d.warn(delivery, "a webhook's answer has fields other than ttl and keep, which are ignored", slog.String("fields", names))
	}
	return verdict, err
}
