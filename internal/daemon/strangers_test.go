package daemon

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/listener"
)

// proxied puts a PROXY v2 header for an IPv4 client in front of a datagram.
func proxied(client string, packet []byte) []byte {
	header := append([]byte("\r\n\r\n\x00\r\nQUIT\n\x21\x12\x00\x0c"), netip.MustParseAddr(client).AsSlice()...)
	return append(append(header, 127, 0, 0, 1, 4, 0, 0, 53), packet...)
}

func TestStrangersAreDropped(t *testing.T) {
	r := newRig(t)
	_, roots := r.certify("own", "dns.example")
	r.start("access={allow: 192.0.2.1, strangers: drop}", "tls={certificate: $DIR/own.crt, key: $DIR/own.key}",
		"listen={tls: 127.0.0.1:0, https: 127.0.0.1:0, quic: 127.0.0.1:0, admin: 127.0.0.1:0, proxies: 127.0.0.4}")
	query, err := new(dns.Msg).SetQuestion("www.shop.example.", dns.TypeA).Pack()
	r.must(err)
	query[0], query[1] = 0, 0

	// A reader keeps the order of datagrams, so the first reply shows that those before it had none.
	conn, err := (&net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IPv4(127, 0, 0, 4)}}).Dial("udp", r.address("dns"))
	r.must(err)
	defer conn.Close()
	sealed := append([]byte{0, 0, 7 << 3}, make([]byte, 80)...)
	for _, packet := range [][]byte{
		proxied("192.0.2.2", query), proxied("192.0.2.2", query[:20]), proxied("192.0.2.2", sealed), proxied("192.0.2.2", localhostQuery(r)),
		proxied("192.0.2.1", localhostQuery(r)),
	} {
		_, err := conn.Write(packet)
		r.must(err)
	}
	r.must(conn.SetDeadline(time.Now().Add(testTimeout)))
	reply, err := (&dns.Conn{Conn: conn}).ReadMsg()
	r.must(err)
	r.contains(reply, "NOERROR", "127.0.0.1")
	r.contains(r.get("/metrics"), "sotto_strangers_total 3\n")

	stream, err := net.Dial("tcp", r.address("dns"))
	r.must(err)
	defer stream.Close()
	r.must(stream.SetDeadline(time.Now().Add(listener.IdleTimeout / 2)))
	_, err = stream.Write(transport.AppendFrame(nil, query))
	r.must(err)
	if n, err := stream.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("TCP: read %d bytes, %v", n, err)
	}

	client := transport.New(transport.Config{RootCAs: roots})
	defer client.Close()
	for protocol, kind := range map[transport.Protocol]string{transport.TLS: "tls", transport.HTTPS: "https", transport.QUIC: "quic"} {
		to := transport.Endpoint{Protocol: protocol, Addr: netip.MustParseAddrPort(r.address(kind)), ServerName: "dns.example", Path: "/dns-query"}
		if _, err := client.Exchange(to, localhostQuery(r), testTimeout, func([]byte) bool { return true }); err != nil {
			t.Errorf("%s: the health check: %v", kind, err)
		}
		if wire, err := client.Exchange(to, query, testTimeout, func([]byte) bool { return true }); err == nil {
			t.Errorf("%s: got %x", kind, wire)
		}
	}
}
