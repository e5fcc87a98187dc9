package daemon

import (
	"regexp"
	"testing"
)

func TestMetrics(t *testing.T) {
	r := newRig(t)
	r.write("ads.txt", "ads.plain.example\n")
	r.start("listen.admin=127.0.0.1:0", "block.lists=$DIR/ads.txt", "access.status-page=192.0.2.0/24")
	for _, name := range []string{"www.shop.example.", "www.shop.example.", "ads.plain.example.", "www.broken.example."} {
		r.lookUp(name)
	}
	metrics := r.get("/metrics")
	r.contains(metrics, "sotto_panics_total 0\n", `ads.txt"} 1`,
		`sotto_queries_total{rcode="NOERROR",source="cache",transport="udp"} 1`,
		`sotto_queries_total{rcode="NXDOMAIN",source="blocked",transport="udp"} 1`,
		`sotto_queries_total{rcode="SERVFAIL",source="upstream",transport="udp"} 1`)
	if !regexp.MustCompile(`protection="sealed"} [1-9]`).MatchString(metrics) || regexp.MustCompile(`shop|broken`).MatchString(metrics) {
		t.Errorf("want sealed queries, and no name:\n%s", metrics)
	}
	r.contains(r.get("/healthz")+r.get("/readyz"), "200 ok\n200 ok\n")
	r.contains(r.get("/api/status"), "403", "access.status-page")
	r.must(r.Reload(r.settings("listen.admin=127.0.0.1:0")))
	r.contains(r.get("/api/status"), "200", "www.broken.example.")
}
