package resolver_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
	"github.com/sottodns/sotto/validator"
)

// The zero Config resolves from the Internet's root servers, and validates. This one sends every
// query to a server of the example's own instead.
func Example() {
	server, stop := serveOneAddress()
	defer stop()

	r, err := resolver.New(resolver.Config{
		Routes: []resolver.Route{{
			Zone:     dnswire.Root,
			To:       []resolver.Forwarder{{Addr: server.Addr(), Port: server.Port()}},
			Insecure: true, // it has no signatures
		}},
	})
	if err != nil {
		log.Print(err)
		return
	}
	defer r.Close()

	result, err := r.Resolve(context.Background(), "www.example.", dns.TypeA)
	if err != nil {
		log.Print(err)
		return
	}
	for _, rr := range result.Answer {
		if a, ok := rr.(*dns.A); ok {
			fmt.Println(a.A, result.Status)
		}
	}
	// Output: 192.0.2.80 insecure
}

// A program that runs for years follows the root's key rollovers (RFC 5011).
func ExampleResolver_Refresh() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	v, err := validator.New(validator.Config{})
	if err != nil {
		log.Print(err)
		return
	}
	anchors, err := trustanchors.Load(trustanchors.Config{BuiltIn: true, StateFile: "anchors.json"})
	if err != nil {
		log.Print(err)
		return
	}
	r, err := resolver.New(resolver.Config{Anchors: anchors, Validator: v})
	if err != nil {
		log.Print(err)
		return
	}
	defer r.Close()

	anchors.Track(ctx, trustanchors.Hooks{ // until ctx ends, so give it a goroutine
		Fetch: func(ctx context.Context, zone dnswire.Name) (dnswire.RRset, error) {
			a, err := r.Refresh(ctx, dnswire.Question{Name: zone, Type: dns.TypeDNSKEY})
			if err != nil {
				return dnswire.RRset{}, err
			}
			if a.Kind != dnswire.Data {
				return dnswire.RRset{}, fmt.Errorf("%s has no keys", zone)
			}
			return a.Records[0], nil
		},
		Signs:   v.Signs,
		Changed: func(zone dnswire.Name) { r.Flush(cache.Scope{Name: zone, Tree: true}) },
	})
}

// serveOneAddress starts a server on loopback that gives every name the same address.
func serveOneAddress() (addr netip.AddrPort, stop func()) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	started := make(chan struct{})
	server := &dns.Server{PacketConn: conn, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		if q := query.Question[0]; q.Qtype == dns.TypeA {
			header := dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 60}
			reply.Answer = []dns.RR{&dns.A{Hdr: header, A: net.IPv4(192, 0, 2, 80)}}
		}
		_ = w.WriteMsg(reply)
	})
	go func() { _ = server.ActivateAndServe() }()
	<-started
	return netip.MustParseAddrPort(conn.LocalAddr().String()), func() { _ = server.Shutdown() }
}
