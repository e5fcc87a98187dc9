package policy

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/server"
)

const landed = "NOERROR garden.good.example. 198.51.100.80"

func withTerms(terms string) string {
	return "rpz: [{name: first.rpz, file: first.zone, " + terms + "}]\n"
}

func TestActionOverridesEveryRule(t *testing.T) {
	r := newRig(t).start("")
	for action, want := range map[string]string{
		"nxdomain": "NXDOMAIN", "nodata": "NOERROR", "passthru": "NOERROR 198.51.100.9", "cname garden.good.example": landed,
	} {
		r.check(r.Reload(r.settings(withTerms("action: " + action))))
		for _, name := range []string{"nx", "nodata", "drop", "tcp", "data", "any.wild", "ok.wild"} {
			r.want(name+".ruled.good.example A", want)
		}
		r.want("www.good.example A", "NOERROR 198.51.100.1")
	}
	r.check(r.Reload(r.settings(withTerms("action: drop"))))
	if reply := Ask(t, r.addr, "nx.ruled.good.example A", 100*time.Millisecond); reply != nil {
		t.Errorf("got %v, want silence", reply)
	}
}

func TestLandingCases(t *testing.T) {
	Play(t, newRig(t).start(withTerms("action: cname garden.good.example")).addr, "testdata/landing.txt")
}

func TestLandingPage(t *testing.T) {
	r := newRig(t).start(withTerms("action: cname garden.good.example") + "dns64: {prefix: 64:ff9b::/96}")
	for query, want := range map[string]string{
		"nx.ruled.good.example A do": landed + " signed",
		"nx.ruled.good.example AAAA": "NOERROR garden.good.example. 64:ff9b::c633:6450",
	} {
		reply := r.want(query, want)
		r.wantNote(reply, dns.ExtendedErrorCodeForgedAnswer, "first.rpz")
		if reply.AuthenticatedData {
			t.Errorf("%s: AD is set", query)
		}
	}
	r.want("garden.good.example A 127.0.0.2", "NOERROR 198.51.100.80")

	r.check(r.Reload(r.settings(withTerms("action: 'cname *.garden.good.example'"))))
	r.want("nx.ruled.good.example A", "NOERROR nx.ruled.good.example.garden.good.example. 198.51.100.81")
}

func TestSubscribersSeeTheOperatorsWordsAndNoZone(t *testing.T) {
	r := newRig(t).start("")
	for terms, want := range map[string]dns.EDNS0_EDE{
		"ede: 16, text: Gesperrt gemäß Urteil 7":                 {InfoCode: 16, ExtraText: "Gesperrt gemäß Urteil 7"},
		"ede: 17, text: Order 7, action: cname www.good.example": {InfoCode: 17, ExtraText: "Order 7"},
		"text: Order 7": {InfoCode: 15, ExtraText: "Order 7"},
		"ede: 16":       {InfoCode: 16, ExtraText: "policy"},
	} {
		r.check(r.Reload(r.settings(withTerms(terms))))
		for _, query := range []string{"nx.ruled.good.example A", "net.good.example A", "mixed.hints.example HTTPS"} {
			reply := Ask(t, r.addr, query, patience)
			r.wantNote(reply, want.InfoCode, want.ExtraText)
			if strings.Contains(reply.String(), "first.rpz") {
				t.Errorf("%s: the zone is named in:\n%v", terms, reply)
			}
		}
	}
	why := r.Handler().(*server.Server).Settings().Why(dnswire.Question{Name: dnswire.MustName("nx.ruled.good.example"), Type: dns.TypeA}, netip.Addr{})
	if !strings.Contains(fmt.Sprint(why.Zones), "first.rpz") {
		t.Errorf("the operator is told %+v", why)
	}
}

func TestViewsInheritAZonesTermsAndMayChangeThem(t *testing.T) {
	r := newRig(t).start(withTerms("action: cname garden.good.example, ede: 16, text: Order 7") + `views:
  - {name: same, clients: 127.0.0.4, rpz: [first.rpz]}
  - {name: given, clients: 127.0.0.5, rpz: [{name: first.rpz, action: given}]}
  - {name: extended, clients: 127.0.0.6, extend: true, rpz: [{name: first.rpz, text: Ordre 7}]}`)
	r.wantNote(r.want("nx.ruled.good.example A 127.0.0.4", landed), 16, "Order 7")
	r.wantNote(r.want("nx.ruled.good.example A 127.0.0.5", "NXDOMAIN"), 16, "Order 7")
	r.wantNote(r.want("nx.ruled.good.example A 127.0.0.6", landed), 16, "Ordre 7")
	r.wantNote(r.want("nx.ruled.good.example A", landed), 16, "Order 7")
}

func TestFirstComesBeforeTheBlocklists(t *testing.T) {
	r := newRig(t)
	r.write("list.txt", "||ruled.good.example^\n||www.good.example^\n")
	const lists = "block: {lists: list.txt, deny: moved.ruled.good.example, allow: nodata.ruled.good.example}"
	r.start(withTerms("first: false") + lists)
	for query, want := range map[string]string{
		"data.ruled.good.example A":    "NOERROR 192.0.2.1 192.0.2.2",
		"moved.ruled.good.example A":   landed,
		"to-data.good.example A":       "NOERROR data.ruled.good.example. 192.0.2.1 192.0.2.2",
		"ok.wild.ruled.good.example A": "NOERROR 198.51.100.9",
		"www.good.example A 127.0.0.2": "NOERROR 192.0.2.11",
		"www.good.example A 127.0.0.3": "NOERROR 198.51.100.1",
	} {
		r.check(r.Reload(r.settings(withTerms("first: true, log-only: true") + lists)))
		r.want(query, "NXDOMAIN")
		r.check(r.Reload(r.settings(withTerms("first: true") + lists)))
		r.want(query, want)
		r.want("www.good.example A", "NXDOMAIN")
		r.want("other.ruled.good.example A", "NXDOMAIN")
		r.want("nodata.ruled.good.example A", "NOERROR")
	}
}

func TestNoOtherZoneLetsAQueryPastAFirstOne(t *testing.T) {
	r := newRig(t)
	r.write("feed.zone", apex+"nx.ruled.good.example CNAME rpz-passthru.\nto-nx.good.example CNAME rpz-passthru.\n")
	r.start("rpz: [{name: feed.rpz, file: feed.zone}, {name: first.rpz, file: first.zone, first: true}]")
	r.want("nx.ruled.good.example A", "NXDOMAIN")
	r.want("to-nx.good.example A", "NXDOMAIN nx.ruled.good.example.")
}

func TestLogHits(t *testing.T) {
	r := newRig(t).start("rpz: [{name: first.rpz, file: first.zone, log-hits: true, action: cname garden.good.example}]")
	r.want("nx.ruled.good.example A", landed)
	hits := r.logs.FilterMessage("policy rule applied").FilterLevelExact(zap.InfoLevel).All()
	if len(hits) != 3 || hits[0].ContextMap()["action"] != "cname garden.good.example." || hits[0].ContextMap()["client"] != "127.0.0.1" {
		t.Errorf("3 queries logged %v", hits)
	}
}

func TestBadLinesAreReportedAndTheRestLoads(t *testing.T) {
	r := newRig(t)
	r.write("first.zone", apex+`www.good.example A 192.0.2.1
bücher.example CNAME .
  A 192.0.2.2
absolute.example. CNAME .
  A 192.0.2.3
latin`+"\xe9"+`.example CNAME .
dual.good.example CNAME .
`)
	r.start(firstZone)
	r.want("www.good.example A", "NOERROR 192.0.2.1")
	r.want("dual.good.example A", "NXDOMAIN")
	logged := fmt.Sprint(r.Warnings())
	for _, want := range []string{"first.zone:5: 'ü' is not ASCII", "first.zone:7: absolute.example. is outside", "first.zone:9: "} {
		if !strings.Contains(logged, want) {
			t.Errorf("no %q in %s", want, logged)
		}
	}
	if got := r.Status().PolicyZones[0].Skipped; got != 4 {
		t.Errorf("%d are skipped", got)
	}
}

// A publisher serves a zone by HTTPS.
type publisher struct {
	handler  atomic.Pointer[http.HandlerFunc]
	settings string // with a %s for the zone's terms
}

const token = "SECRET"

func (r *rig) publisher() *publisher {
	p := new(publisher)
	p.serve(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	host := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*p.handler.Load())(w, r) }))
	r.Cleanup(host.Close)
	r.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: host.Certificate().Raw})))
	p.settings = "state-dir: state\ntls: {ca-file: ca.pem}\nrpz: [{name: feed.rpz, url: '" + host.URL + "/feed?" + token + "', %s}]"
	return p
}

func (p *publisher) serve(h http.HandlerFunc) { p.handler.Store(&h) }

// briefApex has the zone refreshed each second, under a serial that never changes.
const briefApex = "@ 60 SOA localhost. nobody.invalid. 1 1 1 604800 60\n"

// publish returns a channel that tells of each request that needed no text.
func (p *publisher) publish(name string) (unchanged chan bool) {
	unchanged = make(chan bool, 100)
	p.serve(func(w http.ResponseWriter, r *http.Request) {
		tag := `"` + name + `"`
		if r.Header.Get("If-None-Match") == tag {
			unchanged <- true
		}
		w.Header().Set("ETag", tag)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(briefApex+name+" CNAME .\r\nabsolute.example. CNAME .\r\n"))
	})
	return unchanged
}

func TestZoneFromAURL(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	p := r.publisher()
	r.start(fmt.Sprintf(p.settings, "text: Order 7"))
	if reply := r.want("www.good.example A", "SERVFAIL"); r.Ready() || strings.Contains(reply.String(), "feed.rpz") {
		t.Errorf("ready: %t, with %v", r.Ready(), reply)
	}
	unchanged := p.publish("www.good.example")
	<-unchanged
	if logged := fmt.Sprint(r.logs.FilterMessage("skipping lines of a policy zone").All()); strings.Count(logged, "line 3: absolute.example. is outside") != 1 {
		t.Errorf("logged: %s", logged)
	}
	r.want("www.good.example A", "NXDOMAIN")
	r.want("dual.good.example A", "NOERROR 198.51.100.2")
	<-p.publish("dual.good.example")
	r.want("www.good.example A", "NOERROR 198.51.100.1")
	r.want("dual.good.example A", "NXDOMAIN")

	r.Close()
	p.serve(http.NotFound)
	r.start(fmt.Sprintf(p.settings, "")).want("dual.good.example A", "NXDOMAIN")
}

func TestABadDownloadLeavesTheOldRules(t *testing.T) {
	t.Parallel()
	const start = briefApex + "dual.good.example CNAME .\n"
	for want, response := range map[string]string{
		"answered 403":        "403 Forbidden\r\n\r\n" + start,
		"web page":            "200 OK\r\n\r\n<!DOCTYPE html><html></html>\n",
		"an SOA record":       "200 OK\r\n\r\ninvalid " + token + "\n",
		"unexpected EOF":      "200 OK\r\nContent-Length: 999\r\n\r\n" + start,
		"middle of a line":    "200 OK\r\n\r\n" + start + "a.example CNAME rpz-pas",
		"only in a zone file": "200 OK\r\n\r\n" + start + "$INCLUDE first.zone\n",
		"another zone":        "200 OK\r\n\r\n$ORIGIN other.rpz.\n" + start,
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			p := r.publisher()
			p.publish("www.good.example")
			r.start(fmt.Sprintf(p.settings, "")).await("policy zone loaded", 1)
			p.serve(func(w http.ResponseWriter, _ *http.Request) {
				conn, _, _ := http.NewResponseController(w).Hijack()
				defer conn.Close()
				fmt.Fprint(conn, "HTTP/1.1 "+response)
			})
			r.await("cannot refresh a policy zone", 1)
			r.want("www.good.example A", "NXDOMAIN")
			if shown := fmt.Sprint(r.Status().PolicyZones, r.logs.All()); !strings.Contains(shown, want) || strings.Contains(shown, token) {
				t.Errorf("shown: %s", shown)
			}
		})
	}
}

func TestNothingWaitsForAnOptionalZone(t *testing.T) {
	r := newRig(t)
	r.start(fmt.Sprintf(r.publisher().settings, "optional: true")).want("www.good.example A", "NOERROR 198.51.100.1")
	if !r.Ready() {
		t.Error("not ready")
	}
}
