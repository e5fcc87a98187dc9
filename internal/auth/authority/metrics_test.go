package authority_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/metrics"
)

func (s *site) scrape() string {
	w := httptest.NewRecorder()
	metrics.Handler(s.Measure).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return w.Body.String()
}

func TestMetricsAndReadiness(t *testing.T) {
	s := newSite(t, files{"zone": sign(t, public, signing(time.Hour))})
	key, stranger := s.newKey("key", dnsenc.X25519), s.newKey("other", dnsenc.X25519)
	until := time.Now().Add(month)
	backend := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg {
		return []*dns.Msg{replyWith(q, fmt.Sprintf(`%s TYPE%d \# %d %x`, ownReverse, dnswire.TypeNSK, len(key.RDATA()), key.RDATA()),
			ownReverse+" RRSIG TYPE65358 13 6 60 "+dns.TimeToString(uint32(until.Unix()))+" 20200101000000 1 example. AAAA")}
	})
	settings := example("") + "dnsenc: {key-files: key}\n"
	s.start(fmt.Sprintf("%sbackend: %q", settings, backend.addr))
	s.await("signatures expire soon")
	s.ask("no.example.", dns.TypeA)
	must(s.sealed(key, dnsenc.Method1, transport.TCP, query("www.other.", dns.TypeA)))
	must(s.sealed(key, dnsenc.Method2, transport.UDP, query("www.example.", dns.TypeA)))
	_, _ = s.sealed(stranger, dnsenc.Method1, transport.UDP, query("www.example.", dns.TypeA))
	s.reload(fmt.Sprintf("%sbackend: %q", settings, backend.addr)) // which keeps the counts
	s.await("signatures expire soon")

	text := s.scrape()
	for _, line := range []string{
		`queries_total{protection="plain",rcode="NXDOMAIN",source="self",transport="udp"} 1`,
		`queries_total{protection="sealed",rcode="NOERROR",source="backend",transport="tcp"} 1`,
		fmt.Sprintf(`sealed_queries_total{key="%d",outcome="opened"} 2`, key.ID),
		`sealed_queries_total{key="none",outcome="unknown_key"} 1`, `backend_up 1`, `zone_ready{zone="example."} 1`,
		fmt.Sprintf(`key_expiry_timestamp_seconds{key="%d"} %s`, key.ID, strconv.FormatFloat(float64(until.Unix()), 'g', -1, 64)),
	} {
		if !strings.Contains(text, "\nsotto_auth_"+line+"\n") {
			t.Errorf("no %s in\n%s", line, text)
		}
	}
	names := func(pattern, text string) (found []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, strings.Join(match[1:], " "))
		}
		return slices.Compact(slices.Sorted(slices.Values(found)))
	}
	served, page := names(`# TYPE (sotto_auth_\w+) (\w+)`, text), string(must(os.ReadFile("../../../docs/auth.md")))
	if documented := names("\\| `(sotto_auth_\\w+)` \\| (\\w+)", page); !slices.Equal(served, documented) {
		t.Errorf("served:\n%q\ndocumented:\n%q", served, documented)
	}
	for _, name := range names(`(sotto_\w+)`, string(must(os.ReadFile("../../../deploy/monitoring/auth-alerts.yaml")))) {
		if !strings.Contains(text, "# TYPE "+name+" ") {
			t.Errorf("an alert names %s, which is not served", name)
		}
	}

	check(s.Ready())
	s.reload(settings + "backend: 127.0.0.1:1")
	if s.Ready() == nil || !strings.Contains(s.scrape(), "sotto_auth_backend_up 0") {
		t.Error("a closed port passes for a backend")
	}
}
