package daemon

import (
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestResolverInformationIsTrueToTheView(t *testing.T) {
	r := newRig(t)
	r.certify("own", "dns.example")
	r.write("orders", "@ 1 SOA a. b. 1 1 1 1 1\n")
	r.start("tls={certificate: $DIR/own.crt, key: $DIR/own.key}")
	const on = "resolver-info={enabled: true, names: proxy.example};tls={certificate: $DIR/own.crt, key: $DIR/own.key};" +
		"views={name: v, clients: 127.0.0.2, block: {deny: ads.example}}"
	for _, tc := range []struct{ settings, from, name, want string }{
		{"log.level=info", "127.0.0.1", "resolver.arpa.", ""},
		{on, "127.0.0.1", "Resolver.ARPA.", "qnamemin exterr=0-3,5-12,14,18-22,27,29-30"},
		{on, "127.0.0.2", "dns.example.", "qnamemin exterr=0-3,5-12,14-15,18-22,27,29-30"},
		{on + ";rpz={name: orders, file: $DIR/orders, ede: 16}", "127.0.0.1", "dns.example.", "qnamemin exterr=0-3,5-12,14,16,18-22,27,29-30"},
		{on, "127.0.0.1", "other.example.", ""},
		{on + ";forward={zone: ., to: 192.0.2.53};dnssec.validate=false;cache.serve-stale=0s;resolver-info.url=https://dns.example/",
			"127.0.0.1", "proxy.example.", "exterr=0,14,18,20-23,30 infourl=https://dns.example/"},
	} {
		r.must(r.Reload(r.settings(strings.Split(tc.settings, ";")...)))
		client := dns.Client{Timeout: testTimeout, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(tc.from)}}}
		reply, _, err := client.Exchange(&dns.Msg{Question: []dns.Question{{Name: tc.name, Qtype: dns.TypeRESINFO, Qclass: dns.ClassINET}}}, r.address("dns"))
		r.must(err)
		got := ""
		if len(reply.Answer) == 1 && reply.Authoritative {
			got = strings.Join(reply.Answer[0].(*dns.RESINFO).Txt, " ")
		}
		if got != tc.want {
			t.Errorf("%s from %s: got %v, want %q", tc.name, tc.from, reply, tc.want)
		}
	}
}
