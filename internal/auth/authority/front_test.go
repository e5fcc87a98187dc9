package authority_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
)

func TestAFrontHidesWhatItsBackendWouldShow(t *testing.T) {
	// With the covert range narrowed, the backend publishes the records as any other server would.
	backend := newSite(t, files{"zone": public + covert + bigTXT}).start(example("") + "covert: {types: 61695}")
	want(t, backend.ask("www.example.", covertType), "NOERROR aa [TYPE61441] [] []")
	s := newSite(t, nil)
	key := s.newKey("key", dnsenc.X25519)
	s.start(fmt.Sprintf("backend: %q\ndnsenc: {key-files: key}", backend.Addr()))

	want(t, s.ask("www.example.", covertType, covertOK), noData)
	want(t, s.ask("www.example.", dns.TypeANY), oneA)
	want(t, s.ask("hidden.example.", dns.TypeANY), noData)
	want(t, s.ask("no.example.", covertType), nxDomain)
	want(t, s.ask("big.example.", dns.TypeTXT), "NOERROR aa tc [] [] []")
	want(t, must(s.sealed(key, dnsenc.Method1, transport.UDP, query("www.example.", dns.TypeA))), oneA)
	if n := len(must(s.sealed(key, dnsenc.Method2, transport.TCP, query("big.example.", dns.TypeTXT))).Answer); n != 8 {
		t.Errorf("%d records by TCP", n)
	}
	backend.Close()
	want(t, s.ask("www.example.", dns.TypeA), servFail)
}

func TestOnlyOrdinaryQueriesReachTheBackend(t *testing.T) {
	const leak = `www TYPE61441 \# 1 00`
	backend := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg {
		m := replyWith(q, "www A 192.0.2.1", leak, "www RRSIG TYPE61441 13 2 60 20300101000000 20200101000000 1 example. AAAA")
		m.Ns, m.Extra, m.RecursionAvailable = records(leak), records(leak), true
		return []*dns.Msg{m}
	})
	s := newSite(t, nil).start(fmt.Sprintf("%sbackend: %q", withKey, backend.addr))
	for _, m := range []*dns.Msg{
		query("example.", dns.TypeAXFR), new(dns.Msg).SetIxfr("example.", 0, ".", "."),
		change("add new A 192.0.2.9"), new(dns.Msg).SetNotify("example."), query("a.dnsenc.arpa.", dns.TypeTXT),
	} {
		if reply := s.send("tcp", m); reply.Rcode == dns.RcodeSuccess || len(backend.queries()) > 0 {
			t.Fatalf("%v got through", m)
		}
	}
	want(t, s.ask("www.example.", dns.TypeA, do, covertOK), oneA)
	if q := backend.queries()[0]; q.RecursionDesired || len(q.Extra) != 1 || len(q.IsEdns0().Option) > 0 || !q.IsEdns0().Do() {
		t.Errorf("the backend got %v", q)
	}
	want(t, s.ask("www.example.", dns.TypeA, signed), oneA) // under a key that the backend lacks
}

func TestAChildZoneAtTheBackendIsAnsweredNotReferred(t *testing.T) {
	backend := newSite(t, files{"zone": public}).start("zones: [{name: here.example, file: zone}]")
	s := newSite(t, files{"zone": apex + "here NS ns\naway NS ns.other.\n"}).start(fmt.Sprintf("%sbackend: %q", example(""), backend.Addr()))
	for range 2 {
		want(t, s.ask("www.here.example.", dns.TypeA), oneA)
		want(t, s.ask("www.away.example.", dns.TypeA), "NOERROR [] [NS] []")
		want(t, s.ask("example.", dns.TypeDS), noData)
	}
}

const ownReverse = "1.0.0.127.in-addr.arpa."

func TestTheReverseKeyComesFromAZoneOrTheBackend(t *testing.T) {
	holder := newSite(t, files{"zone": apex + "1 NSK 1 1 . x25519 AAAA aes-256\n"}).start("zones: [{name: 0.0.127.in-addr.arpa, file: zone}]")
	for _, s := range []*site{holder, newSite(t, nil).start(fmt.Sprintf("backend: %q", holder.Addr()))} {
		want(t, s.ask(ownReverse, dnswire.TypeNSK), "NOERROR aa [NSK] [] []")
	}
}

func TestTheReverseKeyIsKeptFreshFromAResolver(t *testing.T) {
	t.Parallel()
	var rcode atomic.Int32
	expiry := dns.TimeToString(uint32(time.Now().Add(time.Hour).Unix()))
	resolver := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg {
		m := replyWith(q, ownReverse+" 1 CNAME key", `key 1 TYPE65358 \# 1 00`, "key 1 RRSIG TYPE65358 13 2 1 "+expiry+" 20200101000000 1 example. AAAA")
		m.Rcode = int(rcode.Load())
		if m.Rcode != dns.RcodeSuccess || !q.RecursionDesired || !strings.EqualFold(q.Question[0].Name, ownReverse) {
			m.Answer = nil
		}
		return []*dns.Msg{m}
	})
	settings := fmt.Sprintf("dnsenc: {reverse-from: %q}", resolver.addr)
	s := newSite(t, nil).start(settings)
	want(t, s.ask(ownReverse, dnswire.TypeNSK, do), "NOERROR [CNAME NSK RRSIG] [] []")
	want(t, s.ask("key.example.", dnswire.TypeNSK), "NOERROR [NSK] [] []")
	want(t, s.ask("2.0.0.127.in-addr.arpa.", dnswire.TypeNSK), refused)

	rcode.Store(dns.RcodeServerFailure)
	s.await("SERVFAIL")
	want(t, s.ask(ownReverse, dnswire.TypeNSK), "NOERROR [CNAME NSK] [] []")
	s.ahead.Store(int64(2 * time.Hour))
	want(t, s.ask(ownReverse, dnswire.TypeNSK), refused)

	s.ahead.Store(0)
	rcode.Store(dns.RcodeNameError)
	s.reload(settings)
	s.await("has no NSK")
	want(t, s.ask(ownReverse, dnswire.TypeNSK), refused)
}
