package authority_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/internal/net/proxy"
	"github.com/sottodns/sotto/internal/net/transport"
)

func frontOf(t testing.TB, backend fmt.Stringer, settings string) *site {
	return newSite(t, nil).start(fmt.Sprintf("backend: %q\n%s", backend, settings))
}

func with(o dns.EDNS0) option {
	return func(m *dns.Msg) { m.IsEdns0().Option = append(m.IsEdns0().Option, o) }
}

func withCookie(hex string) option {
	return with(&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: hex})
}

const clientCookie = "0102030405060708"

func cookieOf(m *dns.Msg) string {
	for _, o := range m.IsEdns0().Option {
		if c, ok := o.(*dns.EDNS0_COOKIE); ok {
			return c.Cookie
		}
	}
	return ""
}

// leakyPrimary publishes its covert records as another make of server would, and trusts loopback.
func leakyPrimary(t testing.TB, text string) *site {
	return newSite(t, files{"zone": text}).start(example("transfer: {allow: loopback}, update: {allow: loopback}") + "covert: {types: 61695}")
}

func TestEachKindPassesOnlyWhereItIsAllowed(t *testing.T) {
	backend := leakyPrimary(t, public)
	requests := map[string]func() *dns.Msg{
		"transfer": func() *dns.Msg { return new(dns.Msg).SetIxfr("example.", 1<<20, ".", ".") },
		"notify":   func() *dns.Msg { return new(dns.Msg).SetNotify("other.") },
		"update":   func() *dns.Msg { return change("add new A 192.0.2.9") },
	}
	for allowed := range requests {
		for grant, admits := range map[string][2]bool{"loopback": {true, true}, "key k": {false, true}, "192.0.2.1": {}} {
			s := frontOf(t, backend.Addr(), fmt.Sprintf("%sfront: {%s: {allow: %s}}", withKey, allowed, grant))
			for kind, request := range requests {
				for i, sign := range []option{func(*dns.Msg) {}, signed} {
					for _, network := range []string{"udp", "tcp"} {
						m := request()
						sign(m)
						reply, _, _ := (&dns.Client{Net: network, TsigSecret: map[string]string{"k.": secret}}).Exchange(m, s.Addr().String())
						if passed := reply.Rcode != dns.RcodeRefused; passed != (kind == allowed && admits[i]) {
							t.Errorf("%s for %s: %s by %s, signed %d: %s", allowed, grant, kind, network, i, shape(reply))
						}
					}
				}
			}
		}
	}
}

func TestNoDisguiseGetsPastTheFront(t *testing.T) {
	backend := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer backend.Close()
	s := frontOf(t, backend.LocalAddr(), "")
	second := query("example.", dns.TypeA)
	second.Question = append(second.Question, dns.Question{Name: "example.", Qtype: dns.TypeIXFR, Qclass: dns.ClassINET})
	cut := must(query("example.", dns.TypeAXFR).Pack())
	for name, wire := range map[string][]byte{
		"a second question": must(second.Pack()), "a broken record": cut[:len(cut)-3],
		"a PROXY header": append(proxy.Append(nil, s.Addr(), s.Addr(), true), must(change("add new A 192.0.2.9").Pack())...),
	} {
		if rcode := s.raw(transport.UDP, wire)[3] & 0xF; rcode != dns.RcodeRefused && rcode != dns.RcodeFormatError {
			t.Errorf("%s: rcode %d", name, rcode)
		}
	}
}

func TestTheFrontsOwnChangesMakeNoDisguise(t *testing.T) {
	header := proxy.Append(nil, netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("127.0.0.1:53"), false)[2:]
	header[2] |= 1 // RD, which the front clears

	// Once signed again, with the key's name in full, this is too long for a frame. Its rest would pass for further requests.
	padded := func(n int) []byte {
		wire, _, err := dns.TsigGenerate(query("k.", dns.TypeA, with(&dns.EDNS0_PADDING{Padding: make([]byte, n)}), signed), secret, "", false)
		check(err)
		return bytes.Replace(wire, []byte("\x01k\x00\x00\xfa"), []byte("\xc0\x0c\x00\xfa"), 1)
	}
	full := padded(dns.MaxMsgSize - len(padded(0)))

	s := frontOf(t, netip.MustParseAddrPort("127.0.0.1:1"), withKey) // what passes gets SERVFAIL
	for name, wire := range map[string][]byte{"a PROXY header": header, "a frame's overflow": full} {
		if rcode := s.raw(transport.TCP, wire)[3] & 0xF; rcode != dns.RcodeFormatError {
			t.Errorf("%s: rcode %d", name, rcode)
		}
	}
}

func TestNoCovertRecordLeavesUnderASignature(t *testing.T) {
	const hosts = "$GENERATE 1-4000 host$ TXT some-text-$\n"
	const allow = "front: {transfer: {allow: loopback}}\n"
	clean, leaky := leakyPrimary(t, public+hosts), leakyPrimary(t, public+hosts+covert)
	axfr := func() *dns.Msg { return query("example.", dns.TypeAXFR, noEDNS, signed) }
	whole := must(clean.transfer(axfr()))
	for name, s := range map[string]*site{
		"no key, nothing to hide": frontOf(t, clean.Addr(), allow), "the key": frontOf(t, leaky.Addr(), allow+withKey),
	} {
		if got, err := s.transfer(axfr()); err != nil || got != whole {
			t.Errorf("with %s: %d bytes of %d, %v", name, len(got), len(whole), err)
		}
		want(t, s.ask("www.example.", dns.TypeANY, signed), oneA)
	}
	secondary := newSite(t, nil).start(example(fmt.Sprintf("primaries: {address: %q, key: k}", frontOf(t, clean.Addr(), allow).Addr())))
	secondary.await("zone transferred") // though it sends COVERT-OK
	holder := frontOf(t, leaky.Addr(), withKey)
	want(t, holder.ask("hidden.example.", dns.TypeANY, signed), noData)
	want(t, holder.ask("www.example.", covertType, signed), noData)

	s := frontOf(t, leaky.Addr(), allow)
	if got, err := s.transfer(axfr()); err == nil || strings.Contains(got, "TYPE61441") {
		t.Errorf("without the key: %v", err)
	}
	s.await("add its key")
	want(t, s.ask("hidden.example.", dns.TypeANY, signed), refused)
	want(t, s.ask("no.example.", covertType, signed), refused)
	if got, err := s.transfer(query("example.", dns.TypeAXFR)); err != nil || got != whole {
		t.Errorf("unsigned: %d bytes of %d, %v", len(got), len(whole), err)
	}
}

func TestASealedQuerysOptionsGoBothWays(t *testing.T) {
	backend := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg {
		m := replyWith(q, "www A 192.0.2.1")
		m.Extra = []dns.RR{q.IsEdns0()}
		return []*dns.Msg{m}
	})
	s := newSite(t, nil)
	key := s.newKey("key", dnsenc.X25519)
	s.start(fmt.Sprintf("backend: %q\ndnsenc: {key-files: key}", backend.addr))
	subnet := with(&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, Address: net.IP{198, 51, 100, 0}})
	for _, protocol := range []transport.Protocol{transport.UDP, transport.TCP} {
		for _, method := range []dnsenc.Method{dnsenc.Method1, dnsenc.Method2} {
			text := must(s.sealed(key, method, protocol, query("www.example.", dns.TypeA, covertOK, subnet))).String()
			if !strings.Contains(text, "198.51.100.0/24") || strings.Contains(text, "65091") {
				t.Errorf("method %d by %s: %s", method, protocol, text)
			}
		}
	}
}

func TestTheFrontMakesNoOpenResolver(t *testing.T) {
	var recursive atomic.Bool
	backend := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg {
		m := replyWith(q, "www A 192.0.2.1")
		m.RecursionAvailable, m.Authoritative = recursive.Load(), q.Question[0].Name == "www.example."
		return []*dns.Msg{m}
	})
	s := frontOf(t, backend.addr, "")
	s.ask("www.example.", dns.TypeA, func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }) // which shows nothing
	for i, step := range []struct {
		name              string
		recursive, passRD bool
		want              string
	}{
		{"www.example.", false, false, oneA}, {"www.example.", false, true, oneA},
		{"far.away.", true, true, refused}, {"far.away.", true, false, refused}, {"www.example.", true, false, oneA},
	} {
		recursive.Store(step.recursive)
		reply := s.ask(step.name, dns.TypeA)
		want(t, reply, step.want)
		if got := backend.queries()[1+i].RecursionDesired; got != step.passRD || !reply.RecursionDesired {
			t.Errorf("step %d: RD is %v at the backend, and %v in the reply", i, got, reply.RecursionDesired)
		}
	}
}

func TestWhatTheBackendKnowsAsAResolverIsRefused(t *testing.T) {
	authorities := map[string]string{
		"upward.":      ". NS a.root.",
		"denied.":      "denied. SOA ns admin 1 1 1 1 1",
		"sub.example.": "sub NS ns.other.",
	}
	backend := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg {
		m := new(dns.Msg).SetReply(q)
		m.RecursionAvailable, m.Ns = true, records(authorities[q.Question[0].Name])
		return []*dns.Msg{m}
	})
	s := frontOf(t, backend.addr, "")
	want(t, s.ask("upward.", dns.TypeA), refused)
	want(t, s.ask("denied.", dns.TypeA), refused)
	want(t, s.ask("sub.example.", dns.TypeA), "NOERROR [] [NS] []")
}

func TestPipelinedQueriesAreAnsweredInOrderUntilTheBackendHangsUp(t *testing.T) {
	backend := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg { // it closes after each reply
		if q.Id == 50 {
			return nil
		}
		return []*dns.Msg{replyWith(q)}
	})
	conn := must(dns.Dial("tcp", frontOf(t, backend.addr, "").Addr().String()))
	defer conn.Close()
	for id := range uint16(51) {
		m := query("www.example.", dns.TypeA)
		m.Id = id
		check(conn.WriteMsg(m))
	}
	check(conn.SetReadDeadline(time.Now().Add(patience)))
	for id := range uint16(50) {
		if got := must(conn.ReadMsg()).Id; got != id {
			t.Fatalf("reply %d came in the place of %d", got, id)
		}
	}
	if m, err := conn.ReadMsg(); err == nil || err.Error() != "EOF" {
		t.Errorf("got %v, %v", m, err)
	}
}

func TestCookiesLiftTheRateLimit(t *testing.T) {
	s := newSite(t, files{"zone": public}).start(example("") + "rate-limit: {responses-per-second: 1}")
	given := cookieOf(s.ask("example.", dns.TypeSOA, withCookie(clientCookie)))
	if len(given) != 48 || !strings.HasPrefix(given, clientCookie) {
		t.Fatalf("the cookie is %q", given)
	}
	forged := clientCookie + given[16:32] + clientCookie
	for cookie, limited := range map[string]bool{given: false, forged: true} {
		var truncated bool
		for range 30 {
			reply := s.ask("www.example.", dns.TypeA, withCookie(cookie))
			truncated = truncated || reply.Truncated
			if cookieOf(reply) == "" {
				t.Fatal("no cookie in", reply)
			}
		}
		bare := query("example.", dns.TypeA, withCookie(cookie))
		bare.Question = nil
		if rcode := s.send("tcp", bare).Rcode; truncated != limited || (rcode == dns.RcodeBadCookie) != limited {
			t.Errorf("%s: truncated %v, and rcode %d without a question", cookie, truncated, rcode)
		}
	}
	want(t, s.ask("www.example.", dns.TypeA, withCookie("0102")), "FORMERR [] [] []")
}

func TestAFrontGivesCookiesOnlyIfItsBackendDoes(t *testing.T) {
	ignoring := newMock(t, func(q *dns.Msg, _ bool) []*dns.Msg { return []*dns.Msg{replyWith(q).SetEdns0(1232, false)} })
	giving := newSite(t, files{"zone": public}).start("zones: [{name: other, file: zone}]")
	for backend, gives := range map[string]bool{ignoring.addr.String(): false, giving.Addr().String(): true} {
		s := newSite(t, files{"zone": public}).start(fmt.Sprintf("%sbackend: %q", example(""), backend))
		for _, name := range []string{"www.other.", "www.example."} {
			if got := cookieOf(s.ask(name, dns.TypeA, withCookie(clientCookie))); (got != "") != gives {
				t.Errorf("%s: the cookie is %q, and the backend gives some: %v", name, got, gives)
			}
		}
	}
}

// FuzzFront has a backend give any bytes in reply to any, and looks for a secret in what comes out.
func FuzzFront(f *testing.F) {
	ask := query("www.example.", dns.TypeANY, covertOK)
	f.Add(must(ask.Pack()), must(replyWith(ask, "www A 192.0.2.1", `www TYPE61441 \# 2 c0de`).Pack()))
	f.Add(must(query("www.example.", covertType).Pack()), must(replyWith(ask, `www TYPE61441 \# 2 c0de`).Pack())[:12])
	backend := must(net.ListenPacket("udp", "127.0.0.1:0"))
	var next atomic.Pointer[[]byte]
	go func() {
		for buf := make([]byte, 5000); ; {
			_, from, err := backend.ReadFrom(buf)
			if err != nil {
				return
			}
			_, _ = backend.WriteTo(append(buf[:2:2], (*next.Load())[2:]...), from)
		}
	}()
	f.Cleanup(func() { backend.Close() })
	s := frontOf(f, backend.LocalAddr(), "rate-limit: {responses-per-second: 50}\nfront: {transfer: {allow: loopback}, update: {allow: loopback}}")
	f.Fuzz(func(t *testing.T, request, reply []byte) {
		if len(reply) < 2 || len(request) < 12 {
			return
		}
		next.Store(&reply)
		conn := must(net.Dial("udp", s.Addr().String()))
		defer conn.Close()
		_, _ = conn.Write(request)
		check(conn.SetReadDeadline(time.Now().Add(20 * time.Millisecond))) // silence is a sound outcome
		buf := make([]byte, 9000)
		n, _ := conn.Read(buf)
		var m dns.Msg
		if n > 0 && m.Unpack(buf[:n]) == nil {
			for _, rr := range slices.Concat(m.Answer, m.Ns, m.Extra) {
				if rr.Header().Rrtype>>8 == 0xF0 || m.Id != binary.BigEndian.Uint16(request) {
					t.Errorf("got %v", &m)
				}
			}
		}
		for _, entry := range s.logs.All() {
			if strings.Contains(entry.Message, "panic") {
				t.Fatal(entry)
			}
		}
	})
}
