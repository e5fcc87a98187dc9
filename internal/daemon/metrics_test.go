package daemon

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// metric sums the series that begin with prefix.
func (r *rig) metric(prefix string) (sum float64) {
	for line := range strings.Lines(r.get("/metrics")) {
		if strings.HasPrefix(line, "sotto_"+prefix) {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			r.must(err)
			sum += value
		}
	}
	return sum
}

func (r *rig) wantMetrics(want map[string]float64) {
	r.Helper()
	for prefix, want := range want {
		if got := r.metric(prefix); got != want {
			r.Errorf("%s is %v, want %v", prefix, got, want)
		}
	}
}

func TestEveryWayOfAnsweringIsCounted(t *testing.T) {
	r := newRig(t).start(withAdmin, "block.deny=ads.example", "views=[{name: shop, clients: 127.0.0.1}]", "dnssec.negative-anchors=old.example")
	for range 5 { // resolved, then cached, then packed
		for _, question := range []struct {
			name  string
			qtype uint16
		}{
			{"www.shop.example.", dns.TypeA}, {"no.shop.example.", dns.TypeAAAA}, {"www.plain.example.", dns.TypeA},
			{"www.broken.example.", dns.TypeA}, {"ads.example.", dns.TypeMX}, {"www.shop.example.", 4711},
		} {
			// Without AD or DO, the reply does not show its verdict.
			_, err := dns.Exchange(new(dns.Msg).SetQuestion(question.name, question.qtype), r.address("dns"))
			r.must(err)
		}
	}
	conn, err := dns.Dial("tcp", r.address("dns"))
	r.must(err)
	defer conn.Close()
	_, _, err = new(dns.Client).ExchangeWithConn(new(dns.Msg).SetQuestion("www.shop.example.", dns.TypeA), conn)
	r.must(err)
	atListener := `listener_queries_total{listener="` + r.address("dns") + `",transport=`
	r.wantMetrics(map[string]float64{
		"queries_total": 31, "answer_seconds_count": 31, "query_types_total": 31, `queries_total{rcode="NXDOMAIN",source="cache"`: 4,
		`dnssec_answers_total{verdict="secure"}`: 16, `dnssec_answers_total{verdict="insecure"}`: 5, `dnssec_answers_total{verdict="bogus"}`: 5,
		`query_types_total{type="A"}`: 16, `query_types_total{type="AAAA"}`: 5, `query_types_total{type="MX"}`: 5, `query_types_total{type="other"}`: 5,
		"view_queries_total": 31, `view_queries_total{source="blocked",view="shop"}`: 5, atListener + `"udp"}`: 30, atListener + `"tcp"}`: 1,
		"failures_total": 5, `failures_total{ede="9",error="DNSKEY Missing"}`: 5, "worst_zone_failures": 5,
		"connections ": 1, "connections_accepted_total": 1, "negative_anchors": 1, "restart_due": 0, "stale_answers_total": 0,
	})
	if r.metric("answer_seconds_sum") == 0 || r.metric(`answer_seconds_bucket{le="0.001"}`) < 26 {
		t.Errorf("the waits are wrong:\n%s", r.get("/metrics"))
	}

	r.offline.Store(true)
	r.skew.Store(int64(2 * time.Hour))
	r.want("www.plain.example.", "192.0.2.81")
	r.wantMetrics(map[string]float64{"stale_answers_total": 1, "worst_zone_failures": 1})
	r.contains(r.monitor.top(1).FailingZones, "plain.example.")
}

func TestSeriesGoWithTheirViewAndTotalsStay(t *testing.T) {
	inView := func(name string) []string {
		return []string{withAdmin, "views=[{name: " + name + ", clients: 127.0.0.1}]"}
	}
	r := newRig(t).start(inView("old")...)
	for i, name := range []string{"old", "old", "new"} {
		r.must(r.Reload(r.settings(inView(name)...)))
		for range 4 {
			r.want("www.shop.example.", "192.0.2.80 AD")
		}
		total := float64(4 * (i + 1))
		r.wantMetrics(map[string]float64{
			"view_queries_total": []float64{4, 8, 4}[i], "queries_total": total, "listener_queries_total": total,
			`dnssec_answers_total{verdict="secure"}`: total, `query_types_total{type="A"}`: total, "answer_seconds_count": total,
		})
	}
	r.must(r.Reload(r.settings(withAdmin, "cache.size=20MiB")))
	r.want("www.shop.example.", "192.0.2.80 AD")
	r.wantMetrics(map[string]float64{"view_queries_total": 1, `view_queries_total{source="cache",view="default"}`: 1, "restart_due": 1})
}

func TestAViewNamedDefaultHasSeriesOfItsOwn(t *testing.T) {
	r := newRig(t).start(withAdmin, "views=[{name: default, clients: 127.0.0.1}]")
	r.want("www.shop.example.", "192.0.2.80 AD")
	r.wantMetrics(map[string]float64{"view_queries_total": 1, `view_queries_total{source="upstream",view="views.default"}`: 1})
}

func TestSeriesGoWithTheirListener(t *testing.T) {
	r := newRig(t).start(withAdmin)
	for i, address := range []string{"127.0.0.2:0", "127.0.0.3:0"} {
		r.must(r.Reload(r.settings(withAdmin, "listen.dns="+address)))
		for range 4 {
			r.want("www.shop.example.", "192.0.2.80 AD")
		}
		total := float64(4 * (i + 1))
		r.wantMetrics(map[string]float64{
			"listener_queries_total": 4, `listener_queries_total{listener="` + r.address("dns"): 4, "queries_total": total, "view_queries_total": total,
		})
	}
}

func TestExchangesAreCountedByFamilyAndForwarder(t *testing.T) {
	forward := "forward=[{zone: office.lan, to: 192.0.2.20, recursive: false, validate: false}, {zone: plain.example, to: 192.0.2.53}," +
		" {zone: other.example, to: 'https://192.0.2.54/s3cret'}]"
	r := newRig(t)
	r.must(r.world.SetFaults("ns.office.lan. name=no.office.lan. rcode=REFUSED\nhotel.example. silent"))
	r.start(withAdmin, forward, "privacy.policy=off", "limits.time=1500ms")
	r.want("nas.office.lan.", "10.0.0.7")
	r.want("no.office.lan.", "SERVFAIL")
	r.want("www.plain.example.", "SERVFAIL")
	r.want("www.shop.example.", "192.0.2.80 AD")
	of := func(forwarder, result string) string {
		return fmt.Sprintf("forwarder_exchanges_total{forwarder=%q,result=%q}", forwarder, result)
	}
	for _, series := range []string{
		of("192.0.2.20:53", "NOERROR"), of("192.0.2.20:53", "REFUSED"), of("192.0.2.53:53", "timeout"),
		`forwarder_reply_seconds_count{forwarder="192.0.2.20:53"}`, `upstream_exchanges_total{family="ipv4",result="timeout"}`,
		`upstream_reply_seconds_sum{family="ipv4"}`,
	} {
		r.until(series+" has risen", func() bool { return r.metric(series) > 0 })
	}
	if page := r.get("/metrics"); strings.Contains(page, "s3cret") || r.metric("upstream_exchanges_total") <= r.metric("forwarder_exchanges_total") {
		t.Errorf("a path is shown, or the root is taken for a forwarder:\n%s", page)
	}
	answered := r.metric(of("192.0.2.20:53", "NOERROR"))
	r.must(r.Reload(r.settings(withAdmin, "forward=[{zone: office.lan, to: 192.0.2.20}]")))
	r.wantMetrics(map[string]float64{of("192.0.2.20:53", "NOERROR"): answered, of("192.0.2.53:53", "timeout"): 0})
}
