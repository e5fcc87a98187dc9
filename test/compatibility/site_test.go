package compatibility

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/serve/history"
	"github.com/sottodns/sotto/internal/serve/server"
)

// A sampleSource reports given values, so that the site shows what a real resolver has only at times.
type sampleSource struct {
	admin.Source
	status   admin.Status
	trace    admin.Trace
	counters admin.Counters
}

func (s sampleSource) Status() admin.Status     { return s.status }
func (s sampleSource) Counters() admin.Counters { return s.counters }

func (s sampleSource) Trace(context.Context, admin.TraceRequest) (admin.Trace, error) {
	return s.trace, nil
}

// get copies to w what the real site makes of the source.
func (s sampleSource) get(w io.Writer, method, path string) error {
	site := admin.NewSite(s)
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	site.Record(ended) // takes one sample for the history
	req, response := httptest.NewRequest(method, "http://127.0.0.1"+path, strings.NewReader(traceRequest)), httptest.NewRecorder()
	req.RemoteAddr = "127.0.0.1:40000"
	req.Header.Set("Content-Type", "application/json")
	site.ServeHTTP(response, req)
	_, err := response.Body.WriteTo(w)
	return err
}

func (d description) siteJSON(r resolver) {
	describeJSON(d, "admin /api/status reply", func(w io.Writer, status admin.Status) error {
		return sampleSource{Source: r.Daemon, status: status}.get(w, http.MethodGet, "/api/status")
	})
	for route, describe := range map[string]func(description, string){
		"/api/session": replyOf[admin.Session], "/api/history": replyOf[history.Page], "/api/overview": replyOf[history.Overview],
		"/api/why": replyOf[server.Explanation], "/api/rules": replyOf[admin.Rules], "/broken/api/blocks": replyOf[admin.OwnBlocks],
	} {
		describe(d, "admin "+route+" reply")
	}
	describeJSON(d, "admin /api/trace reply", func(w io.Writer, trace admin.Trace) error {
		return sampleSource{Source: r.Daemon, trace: trace}.get(w, http.MethodPost, "/api/trace")
	})
}

func replyOf[Out any](d description, place string) { describeJSON(d, place, admin.Encode[Out]) }

func (d description) metrics(r resolver) {
	var page strings.Builder
	check(d.T, sampleSource{Source: r.Daemon, counters: sample[admin.Counters](maxDepth)}.get(&page, http.MethodGet, "/metrics"))
	d.metricsIn(page.String())
}

// metricsIn leaves out those of Go and of the process, which are the Prometheus library's to name.
func (d description) metricsIn(page string) {
	// Each metric's first series follows its type, and has the same labels as the others.
	for _, metric := range regexp.MustCompile(`# TYPE (sotto_\w+) (\w+)\n(.*)`).FindAllStringSubmatch(page, -1) {
		var labels []string
		for _, label := range regexp.MustCompile(`[{,](\w+)="`).FindAllStringSubmatch(metric[3], -1) {
			labels = append(labels, label[1])
		}
		slices.Sort(labels)
		d.addf("metric %s{%s} %s", metric[1], strings.Join(labels, ","), metric[2])
	}
}
