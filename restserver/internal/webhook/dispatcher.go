package webhook

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/restserver/internal/events"
	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/store"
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
	transport *http.Transport
	stop      context.CancelFunc
	abort     context.CancelFunc
	running   sync.WaitGroup

	mu     sync.Mutex
	warned map[string]time.Time // by webhook
}

const (
	firstRetry, longestRetry = time.Second, 30 * time.Second
	grace                    = 2 * time.Second // for requests in flight at Close
)

// Start starts delivering.
func Start(c Config) *Dispatcher {
	d := &Dispatcher{Config: c, warned: map[string]time.Time{}, transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: c.Concurrency, IdleConnTimeout: 30 * time.Second,
	}}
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
	d.transport.CloseIdleConnections()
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
	if delivery.Failures == 0 && delivery.Event.Type == events.Timeout {
		d.Metrics.Late("webhook", d.Clock.Since(delivery.Event.Deadline))
	}
	verdict, err := d.attempt(ctx, delivery)
	if err != nil && ctx.Err() != nil {
		return
	}
	log := d.Logger.With("hook", delivery.Hook, "id", delivery.ID)
	outcome := store.Outcome{Verdict: verdict}
	switch {
	case err == nil:
		d.Metrics.Attempted(delivery.Hook, "ok")
	case delivery.Failing < d.RetryFor:
		d.Metrics.Attempted(delivery.Hook, "error")
		log.Log(ctx, d.levelFor(delivery.Hook), "webhook attempt failed, and will be retried", "error", err)
		outcome.RetryIn = min(backOff(delivery.Failures), d.RetryFor-delivery.Failing)
	default:
		d.Metrics.Attempted(delivery.Hook, "error")
		outcome.Failure = err.Error()
	}

	switch err := d.Outbox.Settle(ctx, delivery, outcome); {
	case errors.Is(err, store.ErrFull):
		outcome.Failure = store.NoRoom
	case err != nil:
		log.Warn("cannot record a webhook's answer, so it will be called again", "error", err)
		return
	}
	if outcome.Failure != "" {
		log.Error("webhook failed for good", "attempts", delivery.Failures+1, "error", outcome.Failure)
		d.Metrics.Failed(delivery.Hook)
	}
}

// levelFor lets one failed attempt a minute be a warning, for each webhook.
func (d *Dispatcher) levelFor(hook string) slog.Level {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.Clock.Since(d.warned[hook]) < time.Minute {
		return slog.LevelDebug
	}
	d.warned[hook] = d.Clock.Now()
	return slog.LevelWarn
}

func (d *Dispatcher) attempt(ctx context.Context, delivery store.Delivery) (store.Verdict, error) {
	endpoint, known := d.Endpoints[delivery.Hook]
	if !known {
		return store.Verdict{}, errors.New("no webhook of that name is configured")
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer d.Clock.AfterFunc(d.Timeout, func() { cancel(fmt.Errorf("no answer within %v", d.Timeout)) }).Stop()
	answer, err := endpoint.post(ctx, d.transport, delivery.ID, d.Clock.Now(), wire.Webhook(d.Namespace, delivery.Event, delivery.Final))
	if err != nil || delivery.Final {
		return store.Verdict{}, err
	}
	return parseVerdict(answer, d.KeepFor)
}

// backOff doubles with each failure, less up to a quarter so that retries spread.
func backOff(failures int) time.Duration {
	wait := min(firstRetry<<min(failures, 8), longestRetry)
	return wait - rand.N(wait/4)
}
