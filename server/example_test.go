package server_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/server"
)

// A server with no socket, whose hook makes one name an alias of another.
func ExampleServer_Answer() {
	rename := server.Hook{
		Zones: []string{"files.example"},
		Before: func(_ context.Context, q server.Query) (*resolver.Result, time.Duration) {
			alias := &dns.CNAME{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeCNAME, Ttl: 60}, Target: "nas.home.arpa."}
			return &resolver.Result{Answer: []dns.RR{alias}}, time.Minute
		},
	}
	s, err := server.Start(server.Config{Hooks: []server.Hook{rename}, Set: []string{
		"listen.dns=[]",
		"local.records=[nas.home.arpa. 60 A 192.168.1.5]",
		"resolver.do-not-query=[0.0.0.0/0, '::/0']", // this example needs no network
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	query, _ := new(dns.Msg).SetQuestion("files.example.", dns.TypeA).Pack()
	wire, err := s.Answer(context.Background(), query, netip.IPv6Loopback(), resolver.TCP)
	var reply dns.Msg
	if err == nil {
		err = reply.Unpack(wire)
	}
	fmt.Println(reply.Answer, err)
	// Output: [files.example.	60	IN	CNAME	nas.home.arpa. nas.home.arpa.	60	IN	A	192.168.1.5] <nil>
}
