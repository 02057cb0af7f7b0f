package metrics

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/cacherkit/cacherkit/internal/store"
)

// Namespace is the metrics of one namespace.
type Namespace struct {
	Subscribers prometheus.Gauge
	Gaps        prometheus.Counter
	Dropped     prometheus.Counter

	registerer                     prometheus.Registerer
	hits, misses                   prometheus.Counter
	rejections, attempts, failures *prometheus.CounterVec
	lateness                       *prometheus.HistogramVec
}

// Namespace registers a namespace. Each scrape asks its store for Info.
func (m *Metrics) Namespace(name string, s store.Store) *Namespace {
	registerer := prometheus.WrapRegistererWithPrefix("cacher_", prometheus.WrapRegistererWith(prometheus.Labels{"namespace": name}, m.registry))
	registerer.MustRegister(infoCollector{s})
	with := promauto.With(registerer)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	n := &Namespace{
		registerer:  registerer,
		Subscribers: with.NewGauge(prometheus.GaugeOpts{Name: "subscribers", Help: "Open event streams."}),
		Gaps:        counters("event_gaps_total", "Times that a subscriber missed events.").WithLabelValues(),
		Dropped:     counters("subscribers_dropped_total", "Subscribers cut off for not reading.").WithLabelValues(),
		hits:        counters("hits_total", "Reads that found their key.").WithLabelValues(),
		misses:      counters("misses_total", "Reads that did not.").WithLabelValues(),
		rejections:  counters("rejections_total", "Writes refused for want of room, or for a webhook's backlog.", "reason"),
		attempts:    counters("hook_attempts_total", "Webhook requests.", "hook", "result"),
		failures:    counters("hook_failures_total", "Deliveries given up, and verdicts that found no room.", "hook"),
		lateness: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "hook_lateness_seconds", Help: "From an item's deadline until its timeout is first sent.",
			Buckets: []float64{0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 300},
		}, []string{"via"}),
	}
	n.rejections.WithLabelValues("full")
	n.rejections.WithLabelValues("backlog")
	n.lateness.WithLabelValues("stream")
	return n
}

// Hook makes a webhook's series exist before their first count.
func (n *Namespace) Hook(name string) {
	n.failures.WithLabelValues(name)
	n.lateness.WithLabelValues("webhook")
}

// Did counts the result of an operation.
func (n *Namespace) Did(kind store.Kind, r *store.Result) {
	switch {
	case kind == store.Get && r.Found:
		n.hits.Inc()
	case kind == store.Get:
		n.misses.Inc()
	case errors.Is(r.Err, store.ErrFull), errors.Is(r.Err, store.ErrTooLarge):
		n.rejections.WithLabelValues("full").Inc()
	case errors.Is(r.Err, store.ErrBacklog):
		n.rejections.WithLabelValues("backlog").Inc()
	default:
		n.Refused(r.Err)
	}
}

// Refused counts an error if it is for a full disk.
func (n *Namespace) Refused(err error) {
	if errors.Is(err, store.ErrDiskFull) {
		n.rejections.WithLabelValues("disk").Inc()
	}
}

// Late records how long after its deadline a timeout went out.
func (n *Namespace) Late(via string, by time.Duration) {
	n.lateness.WithLabelValues(via).Observe(max(by, 0).Seconds())
}

// Attempted counts a webhook request.
func (n *Namespace) Attempted(hook, result string) { n.attempts.WithLabelValues(hook, result).Inc() }

// Failed counts a delivery that failed for good.
func (n *Namespace) Failed(hook string) { n.failures.WithLabelValues(hook).Inc() }

var (
	upDesc       = prometheus.NewDesc("store_up", "Whether the store takes writes, and times items out.", nil, nil)
	itemsDesc    = prometheus.NewDesc("items", "Live items.", nil, nil)
	bytesDesc    = prometheus.NewDesc("bytes", "What counts against the byte limit.", nil, nil)
	pendingDesc  = prometheus.NewDesc("hook_pending", "Webhook deliveries that are not done.", nil, nil)
	failedDesc   = prometheus.NewDesc("hook_failed", "Failed deliveries that are kept.", nil, nil)
	droppedDesc  = prometheus.NewDesc("hook_dropped_total", "Failed deliveries that went to make room for newer ones.", nil, nil)
	timeoutsDesc = prometheus.NewDesc("timeouts_total", "Items that timed out.", nil, nil)
	kickoutsDesc = prometheus.NewDesc("kickouts_total", "Items that were kicked out.", nil, nil)
)

type infoCollector struct{ store store.Store }

func (infoCollector) Describe(ch chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{upDesc, itemsDesc, bytesDesc, pendingDesc, failedDesc, droppedDesc, timeoutsDesc, kickoutsDesc} {
		ch <- d
	}
}

func (c infoCollector) Collect(ch chan<- prometheus.Metric) {
	info, err := c.store.Info(context.Background())
	if err != nil {
		ch <- prometheus.MustNewConstMetric(upDesc, prometheus.GaugeValue, 0)
		return
	}
	up := 1.0
	if info.Stalled {
		up = 0
	}
	ch <- prometheus.MustNewConstMetric(upDesc, prometheus.GaugeValue, up)
	ch <- prometheus.MustNewConstMetric(itemsDesc, prometheus.GaugeValue, float64(info.Items))
	ch <- prometheus.MustNewConstMetric(bytesDesc, prometheus.GaugeValue, float64(info.Bytes))
	ch <- prometheus.MustNewConstMetric(pendingDesc, prometheus.GaugeValue, float64(info.Pending))
	ch <- prometheus.MustNewConstMetric(failedDesc, prometheus.GaugeValue, float64(info.Failed))
	ch <- prometheus.MustNewConstMetric(droppedDesc, prometheus.CounterValue, float64(info.Dropped))
	ch <- prometheus.MustNewConstMetric(timeoutsDesc, prometheus.CounterValue, float64(info.Timeouts))
	ch <- prometheus.MustNewConstMetric(kickoutsDesc, prometheus.CounterValue, float64(info.Kickouts))
}
