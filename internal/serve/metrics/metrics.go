// Package metrics presents a server's counters to Prometheus. It counts nothing itself. Start at [Handler].
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sottodns/sotto/internal/sys/latency"
	"github.com/sottodns/sotto/internal/sys/printable"
)

// Handler reads the counters at each scrape, so metrics cost a query nothing. It does so on the
// request's goroutine, where a panic is survived, and not on one of the registry's.
func Handler(read func(*Set)) http.Handler {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		set, own := new(Set), prometheus.NewRegistry()
		read(set)
		own.MustRegister(set)
		promhttp.HandlerFor(prometheus.Gatherers{process, own}, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError}).ServeHTTP(w, r)
	})
}

// A Set gathers the metrics of one scrape. Their labels come in pairs of name and value.
type Set struct{ metrics []prometheus.Metric }

// Describe declares no metric in advance, since which series exist depends on the traffic.
func (*Set) Describe(chan<- *prometheus.Desc) {}

// Collect hands the metrics to a registry.
func (out *Set) Collect(to chan<- prometheus.Metric) {
	for _, metric := range out.metrics {
		to <- metric
	}
}

// Counter adds a count that only grows.
func (out *Set) Counter(name, help string, n uint64, labels ...string) {
	out.put(describe(name, help, labels...), prometheus.CounterValue, float64(n))
}

// Gauge adds a value.
func (out *Set) Gauge(name, help string, value float64, labels ...string) {
	out.put(describe(name, help, labels...), prometheus.GaugeValue, value)
}

// Flag adds a gauge that is 0 or 1.
func (out *Set) Flag(name, help string, on bool, labels ...string) {
	value := 0.0
	if on {
		value = 1
	}
	out.Gauge(name, help, value, labels...)
}

// Histogram adds durations.
func (out *Set) Histogram(name, help string, c latency.Counts, labels ...string) {
	out.metrics = append(out.metrics, prometheus.MustNewConstHistogram(describe(name, help, labels...), c.Count, c.Seconds, c.Buckets()))
}

func (out *Set) put(desc *prometheus.Desc, kind prometheus.ValueType, value float64) {
	out.metrics = append(out.metrics, prometheus.MustNewConstMetric(desc, kind, value))
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	pairs := make(prometheus.Labels)
	for i := 0; i < len(labels); i += 2 {
		pairs[labels[i]] = printable.Line(labels[i+1])
	}
	return prometheus.NewDesc("sotto_"+name, help, nil, pairs)
}
