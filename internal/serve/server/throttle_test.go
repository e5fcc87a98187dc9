package server_test

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/server"
)

func TestRateLimitingAllocatesNothing(t *testing.T) {
	for name, tc := range map[string]struct {
		limit   string
		limited bool
	}{"under": {"1000", false}, "over": {"1", true}} {
		r, buf := newRig(t, "identity=a", "rate-limit={slip: 1, per-second: "+tc.limit+"}"), make([]byte, 0, 2048)
		req := request(query("www.signed. A", cookie, dnswire.Option{Code: dns.EDNS0NSID}), udp)
		r.pack(req)
		if n := testing.AllocsPerRun(100, func() { r.Quick(req, buf) }); n > 0 || (r.Stats().Limited[server.Truncated] > 0) != tc.limited {
			t.Errorf("%s the limit: %v allocations, and %v limited", name, n, r.Stats().Limited)
		}
	}
}

func TestOnlyAFreshCookieOfTheSameAddressExempts(t *testing.T) {
	r := newRig(t, "rate-limit={per-second: 1, slip: 1, ipv4-prefix: 24}")
	given, _ := r.ask(query("localhost. A", cookie), udp).EDNS.Option(dns.EDNS0COOKIE)
	altered := append([]byte(nil), given...)
	altered[23]++
	for _, tc := range []struct {
		name, client string
		cookie       []byte
		age          int64
		want         string
	}{
		{"valid", "127.0.0.1", given, 0, "NOERROR A"},
		{"only the client's part", "127.0.0.1", given[:8], 0, "NOERROR TC"},
		{"altered", "127.0.0.1", altered, 0, "NOERROR TC"},
		{"another's", "127.0.0.2", given, 0, "NOERROR TC"},
		{"an hour old", "127.0.0.1", given, 3600, "NOERROR A"},
		{"older", "127.0.0.1", given, 3601, "NOERROR TC"},
		{"a little early", "127.0.0.1", given, -300, "NOERROR A"},
		{"earlier", "127.0.0.1", given, -301, "NOERROR TC"},
	} {
		r.elapsed.Store(tc.age)
		req := from(tc.client, "localhost. A")
		r.exchange(req)
		r.exchange(req)
		req.Wire = query("localhost. A", dnswire.Option{Code: dns.EDNS0COOKIE, Data: tc.cookie}).Append(nil)
		if got := r.parse(r.exchange(req)).String(); got != tc.want {
			t.Errorf("%s: got %s, want %s", tc.name, got, tc.want)
		}
	}
}

func FuzzThrottledRepliesNeverAmplify(f *testing.F) {
	r := newRig(f, "rate-limit={per-second: 1, slip: 1}")
	req := request(query("localhost. A", cookie), udp)
	r.exchange(req)
	r.exchange(req)
	f.Add(req.Wire)
	f.Add(req.Wire[:14])
	f.Add(query("x.dnsenc.arpa. TXT", cookie).Append(nil))
	f.Fuzz(func(t *testing.T, wire []byte) {
		req.Wire = wire
		if len(wire) < dnswire.HeaderLen {
			return
		}
		const room = 16 + 11 // a server cookie, and the OPT record of a refused envelope
		if reply, later := r.Quick(req, nil); later || len(reply) > len(wire)+room {
			t.Errorf("%x got %x, later: %t", wire, reply, later)
		}
	})
}
