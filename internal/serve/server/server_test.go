package server_test

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/ddr"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/serve/server"
)

const udp, tcp = transport.UDP, transport.TCP

func from(client, question string) *listener.Request {
	req := request(query(question), udp)
	req.Client = netip.AddrPortFrom(netip.MustParseAddr(client), 40000)
	return req
}

func TestStrangersAreRefusedAndToldWhy(t *testing.T) {
	r := newRig(t, "access.allow=private", "access.deny=10.9.0.0/16")
	r.pack(from("10.1.1.1", "www.signed. A"))
	r.want(r.parse(r.exchange(from("fd00::1", "www.signed. A"))), "NOERROR A")
	for _, client := range []string{"10.9.0.1", "203.0.113.1", "2001:db8::1"} {
		for _, question := range []string{"www.signed. A", "www.plain. A"} { // cached, and not
			got := r.parse(r.exchange(from(client, question)))
			r.want(got, "REFUSED EDE 18")
			if _, text := got.note(); !strings.Contains(text, "access.allow") || got.Flags.Has(dnswire.RA) {
				t.Errorf("%s is told %q, with the flags %#x", client, text, got.Flags)
			}
		}
	}
	for _, sent := range r.world.Exchanges() {
		if sent.Query.Question.Name.Within(dnswire.MustName("plain.")) {
			t.Errorf("a stranger set off a query for %v", sent.Query.Question)
		}
	}
}

func TestFlagsOfAReply(t *testing.T) {
	const rd, cd, ad = dnswire.RD, dnswire.CD, dnswire.AD
	r := newRig(t)
	for _, tc := range []struct {
		question    string
		asked, want dnswire.Flags
		do          bool
	}{
		{"www.signed. A", rd, rd, false},
		{"www.signed. A", rd | ad, rd | ad, false},
		{"www.signed. A", rd, rd | ad, true},
		{"www.signed. A", dnswire.AA | dnswire.TC, 0, false},
		{"abroad.signed. A", rd | ad, rd, true},
		{"www.expired. A", rd | cd | ad, rd | cd, true},
	} {
		m := query(tc.question)
		m.Flags, m.EDNS.DO = tc.asked, tc.do
		for range 3 { // resolved, cached, packed
			got := r.ask(m, udp)
			if got.Flags != dnswire.QR|dnswire.RA|tc.want || got.EDNS.DO != tc.do || len(got.Answer) == 0 || (got.Answer[0].Sigs != nil) != tc.do {
				t.Errorf("%+v: got the flags %#x and %+v", tc, got.Flags, got.Answer)
			}
		}
	}
}

func TestWithoutRDNothingIsResolved(t *testing.T) {
	r, m := newRig(t), query("www.signed. A")
	m.Flags = 0
	r.want(r.ask(m, udp), "NOERROR EDE 20")
	if sent := r.world.Exchanges(); len(sent) > 0 {
		t.Errorf("it set off a query for %v", sent[0].Query.Question)
	}
}

// An oddQuery is one that is not resolved, with its reply.
type oddQuery struct {
	wire []byte
	want string
}

func oddQueries() map[string]oddQuery {
	with := func(change func(*dnswire.Message)) []byte {
		m := query("www.signed. A")
		change(m)
		return m.Append(nil)
	}
	option := func(code uint16, size int) []byte {
		return query("www.signed. A", dnswire.Option{Code: code, Data: make([]byte, size)}).Append(nil)
	}
	unasked := func(cookieLen int) []byte {
		return with(func(m *dnswire.Message) {
			m.Question.Name, m.EDNS.Options = "", []dnswire.Option{{Code: dns.EDNS0COOKIE, Data: make([]byte, cookieLen)}}
		})
	}
	good := query("www.signed. A").Append(nil)
	patched := func(at int, b ...byte) []byte { return slices.Concat(good[:at], b, good[at+len(b):]) }
	return map[string]oddQuery{
		"a response":         {with(func(m *dnswire.Message) { m.Flags |= dnswire.QR }), "silence"},
		"a header alone":     {good[:dnswire.HeaderLen], "FORMERR"},
		"a cut OPT record":   {good[:len(good)-1], "FORMERR"},
		"no question":        {with(func(m *dnswire.Message) { m.Question.Name = "" }), "FORMERR"},
		"a cookie alone":     {unasked(8), "NOERROR"},
		"a bad cookie alone": {unasked(7), "FORMERR"},
		"a cut cookie alone": {unasked(8)[:30], "FORMERR"},
		"two questions":      {patched(5, 2), "FORMERR"},
		"a pointer loop":     {patched(dnswire.HeaderLen, 0xC0, dnswire.HeaderLen), "FORMERR"},
		"two OPT records":    {(&dnswire.EDNS{}).Append(bytes.Clone(good), 0, 0), "FORMERR"},
		"a short cookie":     {option(dns.EDNS0COOKIE, 7), "FORMERR"},
		"a cookie of 15":     {option(dns.EDNS0COOKIE, 15), "FORMERR"},
		"a long cookie":      {option(dns.EDNS0COOKIE, 41), "FORMERR"},
		"a keepalive's time": {option(dns.EDNS0TCPKEEPALIVE, 2), "FORMERR"},
		"type 0":             {with(func(m *dnswire.Message) { m.Question.Type = 0 }), "FORMERR"},
		"type OPT":           {query("signed. OPT").Append(nil), "FORMERR"},
		"type NXNAME":        {query("signed. NXNAME").Append(nil), "FORMERR EDE 30"},
		"type MAILB":         {query("signed. MAILB").Append(nil), "NOTIMP"},
		"a transfer":         {query("signed. AXFR").Append(nil), "REFUSED EDE 21"},
		"class CH":           {with(func(m *dnswire.Message) { m.Class = dns.ClassCHAOS }), "REFUSED EDE 21"},
		"class 0":            {patched(len(good)-12, 0), "REFUSED EDE 21"},
		"an update":          {with(func(m *dnswire.Message) { m.Flags = dns.OpcodeUpdate << 11 }), "NOTIMP"},
		"EDNS version 1":     {with(func(m *dnswire.Message) { m.EDNS.Version = 1 }), "BADVERS"},
	}
}

func TestOddQueries(t *testing.T) {
	r := newRig(t)
	r.pack(request(query("www.signed. A"), tcp)) // a packed reply must not get past the checks
	for name, tc := range oddQueries() {
		got := "silence"
		if wire := r.exchange(&listener.Request{Wire: tc.wire, Client: loopback, Protocol: tcp}); wire != nil {
			got = r.parse(wire).String()
		}
		if got != tc.want {
			t.Errorf("%s: got %s, want %s", name, got, tc.want)
		}
	}
}

func FuzzPacket(f *testing.F) {
	for _, tc := range oddQueries() {
		f.Add(tc.wire, uint8(udp))
	}
	f.Add(query("medium.signed. TXT", cookie, keepalive, padding).Append(nil), uint8(transport.TLS))
	r := newRig(f)
	f.Fuzz(func(t *testing.T, wire []byte, protocol uint8) {
		if len(wire) < dnswire.HeaderLen {
			return // the listener drops it
		}
		req := &listener.Request{Wire: wire, Client: loopback, Protocol: transport.Protocol(protocol) % (transport.QUIC + 1)}
		out := r.exchange(req)
		if isResponse := wire[2]&0x80 != 0; isResponse != (out == nil) {
			t.Fatalf("is a response: %t; the reply is %x", isResponse, out)
		}
		if out == nil || envelope.Is(wire) {
			return
		}
		m, err := dnswire.Parse(out)
		if err != nil || !m.Flags.Has(dnswire.QR) || m.ID != binary.BigEndian.Uint16(wire) {
			t.Fatalf("the reply is %x: %v", out, err)
		}
		var q dnswire.Query
		malformed := q.Read(wire)
		_, hasCookie := q.EDNS.Option(dns.EDNS0COOKIE)
		switch got, forCookie := (reply{m, len(out)}), hasCookie && errors.Is(malformed, dnswire.ErrNoQuestion); {
		case malformed != nil && !forCookie && q.Flags.Opcode() == dns.OpcodeQuery && m.Rcode != dns.RcodeFormatError:
			t.Errorf("%v, yet the reply is %v", malformed, got)
		case malformed == nil && !bytes.HasPrefix(out[dnswire.HeaderLen:], wire[dnswire.HeaderLen:][:len(q.Spelled)+4]):
			t.Errorf("the reply %x has another question", out)
		case req.Protocol == udp && len(out) > q.UDPLimit():
			t.Errorf("the reply has %d bytes", len(out))
		case q.HasEDNS != (m.EDNS != nil):
			t.Errorf("the query has EDNS: %t; the reply has %+v", q.HasEDNS, m.EDNS)
		case q.HasEDNS && got.String() == "SERVFAIL":
			t.Error("a SERVFAIL has no reason")
		}
	})
}

func TestTruncation(t *testing.T) {
	r := newRig(t)
	whole := r.ask(query("medium.signed. TXT", cookie), tcp).size
	for _, tc := range []struct {
		question string
		protocol transport.Protocol
		size     int // of the client's buffer; negative without EDNS
		want     string
	}{
		{"medium.signed. TXT", udp, -1, "NOERROR TC"},
		{"medium.signed. TXT", udp, whole - 1, "NOERROR TC"},
		{"medium.signed. TXT", udp, whole, "NOERROR TXT"},
		{"medium.signed. TXT", tcp, -1, "NOERROR TXT"},
		{"www.signed. A", udp, 1, "NOERROR A"},         // less than 512 means 512 (RFC 6891 §6.2.3)
		{"large.signed. TXT", udp, 4096, "NOERROR TC"}, // never in fragments (RFC 9715)
		{"large.signed. TXT", tcp, 512, "NOERROR TXT"},
		{"medium.signed. A", udp, 4096, "NOERROR A"},
		{"medium.signed. ANY", tcp, 4096, "NOERROR A TXT"},
		{"medium.signed. ANY", udp, 4096, "NOERROR A"}, // RFC 8482 §4.1
	} {
		m := query(tc.question, cookie)
		m.EDNS.Size = uint16(tc.size)
		if tc.size < 0 {
			m.EDNS = nil
		}
		for range 3 { // resolved, cached, packed
			r.want(r.ask(m, tc.protocol), tc.want)
		}
	}
}

func TestEverySERVFAILSaysWhy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		if err := r.world.SetFaults("ns.refusing. rcode=REFUSED\nns.plain. silent"); err != nil {
			t.Fatal(err)
		}
		long := strings.Repeat(strings.Repeat("x", 59)+".", 4)
		for _, tc := range []struct{ question, want, cause string }{
			{"www.expired. A", "SERVFAIL EDE 7", "expired"},
			{"www.refusing. A", "SERVFAIL EDE 22", "REFUSED"},
			{"www.plain. A", "SERVFAIL EDE 22", "plain."},
			{long + "expired. A", "SERVFAIL EDE 7", "expired."},
		} {
			m := query(tc.question, cookie)
			m.EDNS.Size = 512
			for range 2 { // fresh, and remembered
				got := r.ask(m, udp)
				r.want(got, tc.want)
				if _, text := got.note(); !strings.Contains(text, tc.cause) || got.size > 512 {
					t.Errorf("%s: %d bytes say %q", tc.question, got.size, text)
				}
			}
		}
		if failures := r.Failures(); len(failures) < 3 || failures[len(failures)-1].Question != query("www.expired. A").Question {
			t.Errorf("the recent failures are %v", failures)
		}
	})
}

func TestOptionsAreAnsweredOnlyWhereTheyBelong(t *testing.T) {
	r := newRig(t)
	for protocol, want := range map[transport.Protocol][]uint16{
		udp:             {dns.EDNS0COOKIE},
		tcp:             {dns.EDNS0COOKIE, dns.EDNS0TCPKEEPALIVE},
		transport.TLS:   {dns.EDNS0COOKIE, dns.EDNS0TCPKEEPALIVE, dns.EDNS0PADDING},
		transport.HTTPS: {dns.EDNS0COOKIE, dns.EDNS0PADDING},
		transport.QUIC:  {dns.EDNS0COOKIE, dns.EDNS0PADDING},
	} {
		for _, question := range []string{"www.signed. A", "medium.signed. TXT"} {
			got := r.ask(query(question, subnet, padding, keepalive, cookie), protocol)
			var codes []uint16
			for _, o := range got.EDNS.Options {
				codes = append(codes, o.Code)
			}
			if !slices.Equal(codes, want) || protocol.Encrypted() && got.size%468 != 0 {
				t.Errorf("%v: %d bytes with the options %v, want %v", protocol, got.size, codes, want)
			}
			timeout, ok := got.EDNS.Option(dns.EDNS0TCPKEEPALIVE)
			if ok && time.Duration(binary.BigEndian.Uint16(timeout))*100*time.Millisecond != listener.IdleTimeout {
				t.Errorf("%v: the keepalive is %x", protocol, timeout)
			}
		}
		if unasked := r.ask(query("www.signed. A"), protocol).EDNS.Options; len(unasked) > 0 {
			t.Errorf("%v: nothing asked for %v", protocol, unasked)
		}
	}
	for _, sent := range r.world.Exchanges() {
		if _, ok := sent.Query.EDNS.Option(dns.EDNS0SUBNET); ok {
			t.Errorf("the client's subnet went to %s", sent.Server)
		}
	}
}

func TestCookieIsTheClientsOwn(t *testing.T) {
	r := newRig(t)
	cookieFor := func(client string, given []byte) []byte {
		req := request(query("www.signed. A", dnswire.Option{Code: dns.EDNS0COOKIE, Data: given}), udp)
		req.Client = netip.MustParseAddrPort(client)
		got := r.parse(r.exchange(req))
		r.want(got, "NOERROR A")
		data, _ := got.EDNS.Option(dns.EDNS0COOKIE)
		if len(data) != 24 || !bytes.HasPrefix(data, given[:8]) {
			t.Fatalf("the cookie for %x is %x", given, data)
		}
		return data
	}
	first := cookieFor("127.0.0.1:1", cookie.Data)
	if again := cookieFor("127.0.0.1:2", first); !bytes.Equal(again, first) {
		t.Errorf("the same client got %x, then %x", first, again)
	}
	if other := cookieFor("127.0.0.2:1", first); bytes.Equal(other, first) {
		t.Error("two addresses have the same cookie")
	}
}

func TestAQueryWithNoQuestionGetsOrChecksACookie(t *testing.T) {
	r := newRig(t)
	offer := func(given []byte, want string) []byte {
		got := r.ask(&dnswire.Message{EDNS: &dnswire.EDNS{Options: []dnswire.Option{{Code: dns.EDNS0COOKIE, Data: given}}}}, udp)
		r.want(got, want)
		data, _ := got.EDNS.Option(dns.EDNS0COOKIE)
		if got.Question.Name != "" || len(data) != 24 || !bytes.HasPrefix(data, given[:8]) {
			t.Fatalf("for %x, got the cookie %x and the question %q", given, data, got.Question.Name)
		}
		return data
	}
	first := offer(cookie.Data[:8], "NOERROR")
	offer(first, "NOERROR")
	r.elapsed.Store(3601)
	offer(offer(first, "BADCOOKIE"), "NOERROR")
}

func TestLimitsInFlight(t *testing.T) {
	r := newRig(t, "access.allow=private", "limits.in-flight=4", "limits.per-client=2")
	r.pack(from("10.0.0.1", "www.signed. A"))
	var waiting []*listener.Request
	for i, tc := range []struct {
		client   string
		admitted bool
	}{
		{"fd00:0:0:1::1", true}, {"fd00:0:0:2::2", true},
		{"fd00:0:0:3::3", false}, // one /56 is one client
		{"10.0.0.1", true}, {"10.0.0.2", true},
		{"10.0.0.3", false}, // the server is full
	} {
		req := from(tc.client, fmt.Sprintf("host%d.plain. A", i))
		switch wire, later := r.Quick(req, nil); {
		case later != tc.admitted:
			t.Fatalf("%s is admitted: %t", tc.client, later)
		case later:
			waiting = append(waiting, req)
		default:
			r.want(r.parse(wire), "SERVFAIL EDE 0")
		}
	}
	r.want(r.parse(r.exchange(from("fd00::1", "www.signed. A"))), "NOERROR A") // the cache still answers
	for _, req := range waiting {
		r.want(r.parse(r.serve(req)), "NXDOMAIN")
	}
	r.want(r.parse(r.exchange(from("fd00::1", "www.plain. A"))), "NOERROR A")
	stats := r.Stats()
	if shed := (server.Replies{Protocol: udp, Source: server.Shed, Rcode: "SERVFAIL", Count: 2}); stats.InFlight != 0 || stats.Waits.Count != 6 || !slices.Contains(stats.Replies, shed) {
		t.Errorf("the counters are %+v", stats)
	}
}

func TestLocalAndBlockedAnswers(t *testing.T) {
	r := newRig(t, "block.lists="+writeFile(t, "www.plain\n"),
		`local.records=["nas.home.arpa. A 192.168.1.5", "web.home.arpa. CNAME www.signed.", "medium.signed. A 192.168.1.6"]`)
	for question, want := range map[string]string{
		"nas.home.arpa. A":              "NOERROR A",
		"nas.home.arpa. AAAA":           "NOERROR",
		"5.1.168.192.in-addr.arpa. PTR": "NOERROR PTR",
		"web.home.arpa. A":              "NOERROR CNAME A",
		"medium.signed. A":              "NOERROR A",
		"www.plain. A":                  "NXDOMAIN EDE 15",
		"abroad.signed. A":              "NXDOMAIN EDE 15", // an alias of the blocked name
	} {
		m := query(question)
		m.Flags |= dnswire.AD
		for range 3 {
			got := r.ask(m, udp)
			r.want(got, want)
			if got.Flags.Has(dnswire.AD) {
				t.Errorf("%s: an answer made here is called secure", question)
			}
		}
	}
}

func TestChangedListReachesPackedAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		list := writeFile(t, "ads.example\n")
		r := newRig(t, "block.lists="+list, "block.refresh=1m")
		ctx, stop := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		wg.Go(func() { r.Settings().Policy.Run(ctx) })
		defer wg.Wait()
		defer stop()

		r.pack(request(query("abroad.signed. A"), udp))
		for _, step := range []struct{ list, want string }{{"www.plain\n", "NXDOMAIN EDE 15"}, {"ads.example\n", "NOERROR CNAME A"}} {
			if err := os.WriteFile(list, []byte(step.list), 0o600); err != nil {
				t.Fatal(err)
			}
			time.Sleep(2 * time.Minute)
			synctest.Wait()
			r.want(r.ask(query("abroad.signed. A"), udp), step.want)
		}
	})
}

func TestNewSettingsReachPackedAnswers(t *testing.T) {
	r, blocking := newRig(t), newRig(t, "block.lists="+writeFile(t, "www.plain\n"))
	r.pack(request(query("www.plain. A"), udp))
	settings := *r.Settings()
	settings.Policy = blocking.Settings().Policy
	r.Reconfigure(&settings)
	r.want(r.ask(query("www.plain. A"), udp), "NXDOMAIN EDE 15")
}

func TestOneClientsLackOfADesignationIsNotAnothers(t *testing.T) {
	const question = "_dns.resolver.arpa. SVCB"
	r := newRig(t, "access.allow=[loopback, private]")
	settings := *r.Settings()
	settings.Designation = &ddr.Designation{
		Listeners:   []listener.Address{{Kind: listener.TLS, Addr: netip.MustParseAddrPort("127.0.0.1:853")}},
		Certificate: func() *x509.Certificate { return &x509.Certificate{DNSNames: []string{"dns.example"}} },
	}
	r.Reconfigure(&settings)
	r.want(r.parse(r.exchange(from("10.0.0.7", question))), "NXDOMAIN")
	r.want(r.parse(r.exchange(from("127.0.0.1", question))), "NOERROR SVCB")
}
