// Package metrics keeps a server's Prometheus metrics. No label holds a key, or
// anything else that a client chooses.
package metrics

import (
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Metrics is one server's registry.
type Metrics struct {
	registry  *prometheus.Registry
	durations *prometheus.HistogramVec
}

// New returns metrics that include the Go runtime's and the process's.
func New() *Metrics {
	m := &Metrics{prometheus.NewRegistry(), prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "cacher_request_duration_seconds", Help: "Time to answer a request.",
		Buckets: prometheus.ExponentialBuckets(0.0001, 4, 9),
	}, []string{"route", "code"})}
	m.registry.MustRegister(m.durations, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// Route times the requests of one family of routes.
type Route struct {
	name      string
	durations *prometheus.HistogramVec
	ok        atomic.Pointer[prometheus.Observer] // saves the common case a label look-up
}

// Route returns the timer for a family of routes.
func (m *Metrics) Route(name string) *Route { return &Route{name: name, durations: m.durations} }

// Observe records one request.
func (r *Route) Observe(status int, took time.Duration) {
	if ok := r.ok.Load(); ok != nil && status == http.StatusOK {
		(*ok).Observe(took.Seconds())
		return
	}
	observer := r.durations.WithLabelValues(r.name, strconv.Itoa(status))
	observer.Observe(took.Seconds())
	if status == http.StatusOK {
		ok := observer // a copy, so that only this path allocates
		r.ok.Store(&ok)
	}
}
