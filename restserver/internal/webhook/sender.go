package webhook

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/cacherkit/cacherkit/internal/dispatcher"
	"github.com/cacherkit/cacherkit/internal/events"
	"github.com/cacherkit/cacherkit/internal/store"
	"github.com/cacherkit/cacherkit/restserver/internal/metrics"
	"github.com/cacherkit/cacherkit/restserver/internal/outbound"
	"github.com/cacherkit/cacherkit/restserver/internal/throttle"
	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// Config is what a Sender needs.
type Config struct {
	Namespace string
	Endpoints map[string]Endpoint

	Concurrency int           // requests at once, per webhook
	Timeout     time.Duration // of one attempt
	RetryFor    time.Duration
	KeepFor     time.Duration
	ClaimAhead  time.Duration // see dispatcher.Config, as for the next
	StartWithin time.Duration

	Clock  clock.Clock
	Logger *slog.Logger
}

// Sender calls the webhooks of one namespace.
type Sender struct {
	Config
	dispatcher *dispatcher.Dispatcher
	metrics    *metrics.Namespace
	pools      map[string]*outbound.Pool // by webhook
	warnings   throttle.Warnings
}

// grace is for the requests in flight at Close.
const grace = 2 * time.Second

// New returns a sender that calls nobody until Start.
func New(c Config) *Sender {
	s := &Sender{Config: c, pools: map[string]*outbound.Pool{}}
	s.dispatcher = dispatcher.New(dispatcher.Config{
		Call: s.call, Settled: s.settled, Concurrency: c.Concurrency, RetryFor: c.RetryFor, ClaimAhead: c.ClaimAhead, StartWithin: c.StartWithin,
	})
	return s
}

// Wake is the store's Config.Due.
func (s *Sender) Wake() { s.dispatcher.Wake() }

// Start starts delivering.
func (s *Sender) Start(outbox store.Outbox, m *metrics.Namespace) {
	s.metrics = m
	for name, e := range s.Endpoints {
		m.Hook(name)
		s.pools[name] = outbound.New(outbound.Config{
			Idle: s.Concurrency, DialTimeout: s.Timeout, HandshakeTimeout: s.Timeout, Roots: e.roots, Proxy: http.ProxyFromEnvironment,
		})
	}
	s.dispatcher.Start(outbox)
}

// Close waits a moment for requests in flight. Those that it cuts off stay pending in the store.
func (s *Sender) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	if s.dispatcher.Close(ctx) != nil {
		_ = s.dispatcher.Close(context.Background()) // a request that is cut off ends at once
	}
	for _, pool := range s.pools {
		pool.Close()
	}
}

func (s *Sender) call(ctx context.Context, d store.Delivery) (store.Verdict, error) {
	if d.Attempts == 0 && d.Event.Type == events.Timeout {
		s.metrics.Late("webhook", s.Clock.Since(d.Event.Deadline))
	}
	verdict, err := s.post(ctx, d)
	if err == nil {
		s.metrics.Attempted(d.Hook, "ok")
	} else if ctx.Err() == nil {
		s.metrics.Attempted(d.Hook, "error")
	}
	return verdict, err
}

func (s *Sender) post(ctx context.Context, d store.Delivery) (store.Verdict, error) {
	endpoint, known := s.Endpoints[d.Hook]
	if !known {
		return store.Verdict{}, errors.New("no webhook of that name is configured")
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer s.Clock.AfterFunc(s.Timeout, func() { cancel(fmt.Errorf("no answer within %v", s.Timeout)) }).Stop()
	answer, err := endpoint.post(ctx, s.pools[d.Hook], d.ID, s.Clock, wire.Webhook(s.Namespace, d.Event, d.Final), !d.Final)
	if err != nil {
		return store.Verdict{}, err
	}
	verdict, unknown, err := parseVerdict(answer, s.KeepFor)
	if len(unknown) > 0 {
		names := fmt.Sprintf("%.40q", unknown[:min(len(unknown), 5)])
		s.warn(d, "a webhook's answer has fields other than ttl and keep, which are ignored", slog.String("fields", names))
	}
	if err != nil {
		err = fmt.Errorf("%w%s", err, endpoint.excerpt.after(unloggedLead, answer))
	}
	return verdict, err
}

func (s *Sender) settled(a *store.Answer) {
	failure, _, _ := strings.Cut(a.Failure, unloggedLead)
	switch {
	case a.Err != nil:
		s.Logger.Warn("cannot record a webhook's answer, so it will be called again", "hook", a.Hook, "id", a.ID, "error", a.Err)
	case a.Kind == store.Retry:
		s.warn(a.Delivery, "webhook attempt failed, and will be retried", slog.String("error", failure))
	case a.Kind == store.GiveUp:
		s.Logger.Error("webhook failed for good", "hook", a.Hook, "id", a.ID, "attempts", a.Attempts+1, "error", failure)
		s.metrics.Failed(a.Hook)
	}
}

// warn logs each message as a warning once a minute for each webhook, and otherwise for debugging.
func (s *Sender) warn(d store.Delivery, message string, detail slog.Attr) {
	level := s.warnings.Level(d.Hook+" "+message, s.Clock.Now())
	s.Logger.LogAttrs(context.Background(), level, message, slog.String("hook", d.Hook), slog.String("id", d.ID), detail)
}
