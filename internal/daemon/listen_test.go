package daemon

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/sockets"
)

func TestReloadChangesTheListeners(t *testing.T) {
	r := newRig(t).start()
	_, roots := r.certify("new", "dns.example")
	first := r.address("dns")
	r.must(r.Reload(r.settings("listen.tls=127.0.0.1:0", "listen.admin=127.0.0.1:0", "tls.certificate=$DIR/new.crt", "tls.key=$DIR/new.key")))
	secure, page := r.address("tls"), r.address("admin")
	conn, err := tls.Dial("tcp", secure, &tls.Config{RootCAs: roots, ServerName: "dns.example"})
	r.must(err)
	conn.Close()
	r.contains(r.get("/readyz"), "200")

	r.must(r.Reload(r.settings()))
	if got := fmt.Sprint(r.Status().Listening, r.problems()); got != fmt.Sprintf("[{dns %s} {control %s}]", first, r.path("ctl")) {
		t.Errorf("got %s", got)
	}
	if expiry := r.Counters().CertificateExpires; !expiry.IsZero() {
		t.Errorf("a certificate that is no longer in use would raise an alert at %v", expiry)
	}
	for _, addr := range []string{secure, page} {
		r.until(addr+" is closed", func() bool {
			conn, err := net.Dial("tcp", addr)
			return err != nil || conn.Close() != nil
		})
	}
}

func TestAFailedBindChangesNothing(t *testing.T) {
	r := newRig(t).start("listen.admin=127.0.0.1:0")
	before := fmt.Sprint(r.Status().Listening)
	for set, want := range map[string]string{
		"listen.dns=192.0.2.1:5353":   "dns on 192.0.2.1:5353",
		"listen.admin=192.0.2.1:8053": "listen.admin",
	} {
		r.contains(r.Reload(r.settings(set, "listen.http=127.0.0.1:0", "local.records=www.shop.example. A 10.0.0.1")), want)
		r.contains(r.Status().Listening, before)
		r.contains(r.get("/readyz"), "200")
		r.want("www.shop.example.", "192.0.2.80 AD")
	}
}

func TestReloadChangesTheProxies(t *testing.T) {
	r := newRig(t).start()
	r.must(r.Reload(r.settings("listen.proxies=loopback")))
	conn, err := net.Dial("udp", r.address("dns"))
	r.must(err)
	defer conn.Close()
	_, err = conn.Write(make([]byte, 20))
	r.must(err)
	r.until("a header is missed", func() bool { return r.Counters().Listener.BadHeaders == 1 })
}

func TestAViewKeepsTheClientsOfARemovedListener(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs a second loopback address")
	}
	r := newRig(t)
	r.write("ads.txt", "www.shop.example\n")
	at := func(host string) []string {
		return []string{"listen.dns=" + host + ":0", "views=[{name: kids, listeners: [" + host + "], block: {lists: [$DIR/ads.txt]}}]"}
	}
	r.start(at("127.0.0.1")...)
	port := netip.MustParseAddrPort(r.address("dns")).Port()
	fixed := func(host string) *config.Config {
		return r.settings(fmt.Sprint("listen.dns=", host, ":", port), at(host)[1])
	}
	r.must(r.Reload(fixed("127.0.0.1")))
	conn, err := dns.Dial("tcp", r.address("dns"))
	r.must(err)
	defer conn.Close()
	r.must(r.Reload(fixed("127.0.0.2")))
	reply, _, err := (&dns.Client{Timeout: testTimeout}).ExchangeWithConn(new(dns.Msg).SetQuestion("www.shop.example.", dns.TypeA), conn)
	r.must(err)
	r.contains(reply, "NXDOMAIN")
	r.want("www.shop.example.", "NXDOMAIN")
}

func TestARemovedListenerAsksItsClientsToHangUp(t *testing.T) {
	r := newRig(t).start()
	conn, err := dns.Dial("tcp", r.address("dns"))
	r.must(err)
	defer conn.Close()
	keepalive := func() uint16 {
		query := new(dns.Msg).SetQuestion("localhost.", dns.TypeA).SetEdns0(1232, false)
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_TCP_KEEPALIVE{Code: dns.EDNS0TCPKEEPALIVE}}
		reply, _, err := (&dns.Client{Timeout: testTimeout}).ExchangeWithConn(query, conn)
		r.must(err)
		return reply.IsEdns0().Option[0].(*dns.EDNS0_TCP_KEEPALIVE).Timeout
	}
	r.contains(keepalive(), "300")
	r.must(r.Reload(r.settings("listen.dns=[]", "listen.http=127.0.0.1:0")))
	r.until("the keepalive is zero", func() bool { return keepalive() == 0 })
}

func TestSocketsFromSystemd(t *testing.T) {
	r := newRig(t)
	socket := func(name, network, addr string) sockets.Spec {
		return sockets.Spec{Name: name, Network: network, Addr: netip.MustParseAddrPort(addr)}
	}
	for _, tc := range []struct {
		set    []string
		passed []sockets.Spec
		want   string
	}{
		{nil, []sockets.Spec{socket("sotto.socket", "udp4", "192.0.2.1:53")}, "dns 192.0.2.1:53; "},
		{nil, []sockets.Spec{{Network: "unix", Path: "ctl"}, socket("admin", "tcp6", "[::1]:80")}, "dns 127.0.0.1:53; dns [::1]:53; admin [::1]:80"},
		{nil, []sockets.Spec{socket("http", "tcp", "[::]:80"), socket("http", "udp", "[::]:81")}, "http [::]:80; dns [::]:81; "},
		{[]string{"listen.dns=[0.0.0.0, 127.0.0.1:54]"}, []sockets.Spec{socket("", "udp", "[::]:53")}, "dns 127.0.0.1:54; dns [::]:53; "},
		{[]string{"listen.dns=0.0.0.0"}, []sockets.Spec{socket("", "udp6", "[::]:53")}, "dns 0.0.0.0:53; dns [::]:53; "},
		{[]string{"listen.http=127.0.0.1:80", "listen.admin=127.0.0.1:81"}, []sockets.Spec{socket("", "tcp4", "127.0.0.1:80"), socket("", "tcp", "[::]:81")},
			"http 127.0.0.1:80; admin [::]:81"},
	} {
		cfg, err := config.Load(config.Sources{Set: tc.set})
		r.must(err)
		var got string
		seen := map[string]bool{}
		for _, a := range withActivated(cfg, tc.passed) {
			if text := fmt.Sprint(a.Kind, " ", a.Addr, "; "); !seen[text] {
				got, seen[text] = got+text, true
			}
		}
		if addr := adminAddress(cfg, tc.passed); addr.IsValid() {
			got += "admin " + addr.String()
		}
		if got != tc.want {
			t.Errorf("%v with %v: got %q, want %q", tc.set, tc.passed, got, tc.want)
		}
	}
}
