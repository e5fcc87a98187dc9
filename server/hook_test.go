package server_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/server"
)

const (
	signedWWW = "NOERROR AD 192.0.2.80 192.0.2.81 RRSIG"
	failed    = "SERVFAIL EDE 0"
)

func before(reply func() *resolver.Result) server.Hook {
	return server.Hook{Before: func(context.Context, server.Query) (*resolver.Result, time.Duration) { return reply(), time.Hour }}
}

func answering(lines ...string) server.Hook {
	return before(func() *resolver.Result { return &resolver.Result{Answer: records(lines...), Status: dnswire.Secure} })
}

func after(edit func(*resolver.Result)) server.Hook {
	return server.Hook{After: func(_ context.Context, _ server.Query, r *resolver.Result) time.Duration {
		edit(r)
		return time.Hour
	}}
}

func withTTL(ttl uint32) server.Hook {
	return after(func(r *resolver.Result) {
		for _, rr := range slices.Concat(r.Answer, r.Authority) {
			rr.Header().Ttl = ttl
		}
	})
}

func TestWhatAClientGetsOfAHooksReply(t *testing.T) {
	without := func(rrtype uint16) server.Hook {
		return after(func(r *resolver.Result) {
			r.Answer = slices.DeleteFunc(r.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == rrtype })
		})
	}
	giving := func(r resolver.Result) server.Hook { return before(func() *resolver.Result { return &r }) }
	const covert = `www.signed. TYPE61440 \# 6 736563726574`
	for _, tc := range []struct {
		name      string
		hook      server.Hook
		ask, want string
	}{
		{"pass", before(func() *resolver.Result { return nil }), "www.signed. A", signedWWW},
		{"pass to a blocklist", before(func() *resolver.Result { return nil }), "ads.signed. A", "NXDOMAIN EDE 15"},
		{"answer, and claim Secure", answering("www.signed. A 192.0.2.1"), "WWW.signed. A", "NOERROR 192.0.2.1"},
		{"refuse", giving(resolver.Result{Rcode: dns.RcodeRefused}), "www.signed. A", "REFUSED"},
		{"deny with a reason", giving(resolver.Result{Rcode: dns.RcodeNameError, Note: &dnswire.Error{Code: 17}}), "www.signed. A", "NXDOMAIN EDE 17"},
		{"fail", giving(resolver.Result{Rcode: dns.RcodeServerFailure, Note: &dnswire.Error{Code: 23}}), "www.signed. A", "SERVFAIL EDE 23"},
		{"alias", answering("old. CNAME www.signed."), "old. A", "NOERROR www.signed. 192.0.2.80 192.0.2.81 RRSIG"},
		{"alias with its target", answering("old. CNAME www.signed.", "www.signed. A 192.0.2.1"), "old. A", "NOERROR www.signed. 192.0.2.1"},
		{"alias of a blocked name", answering("old. CNAME ads.signed."), "old. A", "NXDOMAIN ads.signed. EDE 15"},
		{"alias of a bogus name", answering("old. CNAME www.expired."), "old. A", "SERVFAIL EDE 7"},
		{"alias asked for", answering("old. CNAME www.expired."), "old. CNAME", "NOERROR www.expired."},
		{"alias of itself", answering("old. CNAME old."), "old. A", "NOERROR old."},
		{"covert answer", answering(covert, "www.signed. A 192.0.2.1"), "www.signed. ANY", "NOERROR 192.0.2.1"},
		{"no address", giving(resolver.Result{Answer: []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: "a.", Rrtype: dns.TypeA}}}}), "a. A", failed},
		{"nil record", giving(resolver.Result{Answer: []dns.RR{nil}}), "a. A", failed},
		{"OPT record", giving(resolver.Result{Answer: query("a. A").Extra}), "a. A", failed},
		{"extended rcode", giving(resolver.Result{Rcode: dns.RcodeBadCookie}), "a. A", failed},

		{"look", after(func(*resolver.Result) {}), "www.signed. A", signedWWW},
		{"look at a failure", after(func(*resolver.Result) {}), "www.expired. A", "SERVFAIL EDE 7"},
		{"shorten", withTTL(5), "www.signed. A", signedWWW},
		{"shorten a denial", withTTL(5), "nx.signed. A", "NXDOMAIN AD"},
		{"lengthen", withTTL(1 << 20), "www.signed. A", "NOERROR 192.0.2.80 192.0.2.81"},
		{"reorder", after(func(r *resolver.Result) { slices.Reverse(r.Answer) }), "www.signed. A", "NOERROR AD 192.0.2.81 192.0.2.80 RRSIG"},
		{"add a note", after(func(r *resolver.Result) { r.Note = &dnswire.Error{Code: 4} }), "www.signed. A", signedWWW + " EDE 4"},
		{"claim Secure", after(func(r *resolver.Result) { r.Status = dnswire.Secure }), "www.plain. A", "NOERROR 192.0.2.90"},
		{"remove a record", after(func(r *resolver.Result) { r.Answer = r.Answer[1:] }), "www.signed. A", "NOERROR 192.0.2.81"},
		{"remove a type", without(dns.TypeAAAA), "alias.signed. AAAA", "NOERROR www.signed. RRSIG"},
		{"remove the alias", without(dns.TypeCNAME), "alias.signed. AAAA", "NOERROR 2001:db8::80 RRSIG"},
		{"change an address", after(func(r *resolver.Result) { r.Answer[0].(*dns.A).A.To4()[3]++ }), "a.any.signed. A", "NOERROR 192.0.2.84"},
		{"change the rcode", after(func(r *resolver.Result) { r.Rcode = dns.RcodeSuccess }), "nx.signed. A", "NOERROR"},
		{"add a covert record", after(func(r *resolver.Result) { r.Answer = append(r.Answer, records(covert)...) }), "www.signed. A", signedWWW},
		{"redirect a denial", after(func(r *resolver.Result) {
			r.Rcode, r.Answer = dns.RcodeSuccess, records("nx.signed. CNAME www.plain.")
		}), "nx.signed. A", "NOERROR www.plain. 192.0.2.90"},
		{"hide a failure", after(func(r *resolver.Result) { r.Rcode, r.Status = dns.RcodeSuccess, dnswire.Secure }), "www.expired. A", "NOERROR"},
		{"change a shared note", after(func(r *resolver.Result) { r.Note.Code++ }), "www.expired. A", "SERVFAIL EDE 8"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := start(t, []server.Hook{tc.hook})
			for _, network := range []string{"udp", "tcp", "udp", "tcp"} { // resolved, cached and reused
				r.want(r.ask(network, tc.ask), tc.want)
			}
			if log := r.log.String(); strings.Contains(log, "level=ERROR") != (tc.want == failed) {
				t.Errorf("the log:\n%s", log)
			}
		})
	}
}

func TestAShortenedReplyKeepsItsProofs(t *testing.T) {
	r := start(t, []server.Hook{withTTL(5)})
	for _, question := range []string{"nx.signed. A", "a.any.signed. A"} {
		reply := r.ask("udp", question)
		hasProof := slices.ContainsFunc(reply.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeNSEC })
		if !hasProof || slices.Concat(reply.Answer, reply.Ns)[0].Header().Ttl != 5 {
			t.Errorf("got %v", reply)
		}
	}
}

func TestRotationKeepsEachAddressWithItsName(t *testing.T) {
	lines := []string{"a. A 192.0.2.1", "a. A 192.0.2.2", "b.example. A 192.0.2.3", "b.example. A 192.0.2.4"}
	r, orders := start(t, []server.Hook{answering(lines...)}, "cache.rotate=true"), map[string]bool{}
	for range 64 {
		got := r.ask("udp", "a. A").Answer
		orders[fmt.Sprint(got)] = true
		for _, want := range records(lines...) {
			if !slices.ContainsFunc(got, func(rr dns.RR) bool { return dns.IsDuplicate(rr, want) }) {
				t.Fatalf("%v is missing from %v", want, got)
			}
		}
	}
	if len(orders) < 2 {
		t.Errorf("nothing rotates: %v", orders)
	}
}

// A counter is a hook that passes, and counts its calls.
type counter struct {
	reuse         time.Duration
	before, after atomic.Int64
}

func (c *counter) hook(zones []string, types ...uint16) server.Hook {
	return server.Hook{
		Zones: zones, Types: types,
		Before: func(context.Context, server.Query) (*resolver.Result, time.Duration) {
			c.before.Add(1)
			return nil, c.reuse
		},
		After: func(context.Context, server.Query, *resolver.Result) time.Duration {
			c.after.Add(1)
			return c.reuse
		},
	}
}

func (c *counter) want(t *testing.T, what string, calls int64) {
	t.Helper()
	if before, after := c.before.Swap(0), c.after.Swap(0); before != calls || after != calls {
		t.Errorf("%s: Before ran %d times and After %d, want %d", what, before, after, calls)
	}
}

func TestAHookRunsOnceForEachQueryThatItAsksFor(t *testing.T) {
	var all, some counter
	r := start(t, []server.Hook{all.hook(nil), some.hook([]string{"Signed", "bücher.example"}, dns.TypeA)},
		"dns64.prefix=64:ff9b::/96", `local.records=['nas.home.arpa. CNAME www.signed.']`)
	for question, asked := range map[string]int64{
		"www.signed. A": 5, "alias.signed. A": 5, "nx.signed. A": 5, "ads.signed. A": 5, "xn--bcher-kva.example. A": 5,
		"a.any.signed. AAAA": 0, "unsigned. A": 0, "www.expired. A": 0, "nas.home.arpa. A": 0, "localhost. A": 0,
	} {
		for _, network := range []string{"udp", "udp", "udp", "tcp"} {
			r.ask(network, question)
		}
		r.answer(query(question), loopback, resolver.HTTPS)
		all.want(t, question, 5)
		some.want(t, question, asked)
	}
	noRecursion := query("www.plain. A")
	noRecursion.RecursionDesired = false
	r.want(r.answer(noRecursion, loopback, resolver.UDP), "NOERROR EDE 20")
	all.want(t, "without RD", 1)
	r.want(r.answer(query("www.signed. A"), netip.MustParseAddr("203.0.113.1"), resolver.UDP), "REFUSED EDE 18")
	all.want(t, "a stranger", 0)
}

func TestAHookSeesAQuestionAboutTheResolver(t *testing.T) {
	all := counter{reuse: time.Hour}
	r := start(t, []server.Hook{all.hook(nil)}, "resolver-info.enabled=true")
	for range 3 {
		if reply := r.ask("udp", "resolver.arpa. RESINFO"); !reply.Authoritative || len(reply.Answer) != 1 {
			t.Errorf("got %v", reply)
		}
	}
	all.want(t, "RESINFO", 3)
}

func TestAReplyIsReusedOnlyIfAllItsHooksAllowIt(t *testing.T) {
	allows, forbids := counter{reuse: time.Hour}, counter{}
	own := answering("own. 60 A 192.0.2.1")
	own.Zones = []string{"own"}
	r := start(t, []server.Hook{allows.hook(nil), forbids.hook([]string{"plain"}), own})
	for question, calls := range map[string]int64{"www.signed. A": 2, "www.plain. A": 5, "own. A": 1} {
		for range 5 {
			r.ask("udp", question)
		}
		allows.want(t, question, calls)
	}
	if err := r.Reload(); err != nil {
		t.Fatal(err)
	}
	r.want(r.ask("udp", "own. A"), "NOERROR 192.0.2.1")
	allows.want(t, "after a reload", 1)
}

func TestAHookSeesTheClient(t *testing.T) {
	var got server.Query
	r := start(t, []server.Hook{{Before: func(_ context.Context, q server.Query) (*resolver.Result, time.Duration) {
		got = q
		return &resolver.Result{Answer: records(q.Name + " TXT view=" + q.View)}, time.Hour
	}}}, "access.allow=10.0.0.0/8", "views=[{name: guests, clients: [10.1.0.0/16]}]")
	guest := netip.MustParseAddr("10.1.2.3")
	r.want(r.answer(query("Who.Example. TXT"), netip.MustParseAddr("::ffff:10.1.2.3"), resolver.TLS), `NOERROR "view=guests"`)
	if want := (server.Query{Name: "who.example.", Type: dns.TypeTXT, Client: guest, Protocol: resolver.TLS, View: "guests"}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	r.want(r.answer(query("who.example. TXT"), netip.MustParseAddr("10.2.0.1"), resolver.TLS), `NOERROR "view="`)
}

func TestAQueryStaysBlockedThoughAHookEditsItsReply(t *testing.T) {
	r := start(t, []server.Hook{withTTL(1 << 20)})
	r.want(r.ask("udp", "ads.signed. A"), "NXDOMAIN EDE 15")
	if line := `sotto_queries_total{rcode="NXDOMAIN",source="blocked",transport="udp"} 1`; !strings.Contains(r.metrics(), line) {
		t.Errorf("the metrics lack %s", line)
	}
}

func TestHooksRunInOrder(t *testing.T) {
	var late counter
	adding := func(line string) server.Hook {
		return after(func(r *resolver.Result) { r.Answer = append(r.Answer, records(line)...) })
	}
	r := start(t, []server.Hook{adding("a. A 192.0.2.2"), answering("a. A 192.0.2.1"), late.hook(nil), adding("a. A 192.0.2.3")})
	r.want(r.ask("udp", "a. A"), "NOERROR 192.0.2.1 192.0.2.2 192.0.2.3")
	if late.before.Load() != 0 || late.after.Load() != 1 || r.forwarded.Load() > 1 { // the anchor's keys may have been fetched
		t.Errorf("after an answer: %d calls of Before, %d of After, %d queries sent", late.before.Load(), late.after.Load(), r.forwarded.Load())
	}
}

func TestAPanicCostsOneQuery(t *testing.T) {
	var calls atomic.Int64
	every := func(n int64) {
		if calls.Add(1)%n == 0 {
			panic("the hook's fault")
		}
	}
	for name, hook := range map[string]server.Hook{
		"Before": before(func() *resolver.Result { every(2); return nil }),
		"After":  after(func(*resolver.Result) { every(2) }),
	} {
		calls.Store(0)
		r := start(t, []server.Hook{hook}, "limits.per-client=1")
		for _, want := range []string{signedWWW, failed, signedWWW} {
			r.want(r.ask("tcp", "www.signed. A"), want)
		}
		if log := r.log.String(); !strings.Contains(log, "the hook's fault") || !strings.Contains(r.metrics(), "\nsotto_panics_total 1\n") {
			t.Errorf("%s: the panic is missing from the log or the metrics:\n%s", name, log)
		}
	}
}

func TestAHookThatWaitsHoldsUpNoOtherQuery(t *testing.T) {
	entered := make(chan struct{})
	var returned atomic.Bool
	r := start(t, []server.Hook{{Zones: []string{"slow"}, Before: func(ctx context.Context, _ server.Query) (*resolver.Result, time.Duration) {
		close(entered)
		<-ctx.Done()
		returned.Store(true)
		return nil, 0
	}}})
	conn, err := dns.Dial("tcp", r.Addrs("dns")[0].String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.WriteMsg(query("slow. A")); err != nil {
		t.Fatal(err)
	}
	<-entered
	reply, _, err := new(dns.Client).ExchangeWithConn(query("www.signed. A"), conn)
	if err != nil || returned.Load() {
		t.Fatalf("got %v; the hook has returned: %t", err, returned.Load())
	}
	r.want(reply, signedWWW)
	r.Close()
	if !returned.Load() {
		t.Error("Close did not wait for the hook")
	}
}

// Whatever record a hook adds, the reply can be read, has no covert record, and has AD only if it is as it was.
func FuzzAddedRecord(f *testing.F) {
	f.Add(dns.TypeA, []byte{192, 0, 2, 80}, true)
	f.Add(dns.TypeA, []byte{192, 0, 2, 1}, false)
	f.Add(dns.TypeCNAME, []byte{0xC0, 12}, true)
	f.Add(dns.TypeRRSIG, []byte{0xF0, 0, 1}, false)
	f.Add(dns.TypeRRSIG, []byte{0, 1, 1}, true)
	f.Add(dnswire.LastCovertType, []byte("secret"), false)
	type key struct{}
	r := start(f, []server.Hook{{After: func(ctx context.Context, _ server.Query, r *resolver.Result) time.Duration {
		ctx.Value(key{}).(func(*resolver.Result))(r)
		return 0
	}}})
	f.Fuzz(func(t *testing.T, rrtype uint16, rdata []byte, inAnswer bool) {
		added := &dns.RFC3597{Hdr: dns.RR_Header{Name: "www.signed.", Rrtype: rrtype, Class: dns.ClassINET, Ttl: 5}, Rdata: hex.EncodeToString(rdata)}
		ctx := context.WithValue(t.Context(), key{}, func(r *resolver.Result) {
			if inAnswer {
				r.Answer = append(r.Answer, added)
			} else {
				r.Authority = append(r.Authority, added)
			}
		})
		wire, err := r.Answer(ctx, pack(t, query("www.signed. A")), loopback, resolver.TCP)
		if err != nil {
			t.Fatal(err)
		}
		m, err := dnswire.Parse(wire)
		if err != nil {
			t.Fatalf("the reply %x: %v", wire, err)
		}
		sets := slices.Concat(m.Answer, m.Authority)
		if _, covert := (dnswire.Covert{}).Strip(sets); covert > 0 {
			t.Errorf("a covert record in %v", sets)
		}
		if m.Flags.Has(dnswire.AD) && (len(sets) != 1 || len(sets[0].Data) != 2 || len(sets[0].Sigs) != 1) {
			t.Errorf("AD for %v", sets)
		}
	})
}
