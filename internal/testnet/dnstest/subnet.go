package dnstest

import (
	"net/netip"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

// Subnet returns the client subnet of the query (RFC 7871), or zero if it has none.
func (x *Exchange) Subnet() netip.Prefix {
	data, _ := x.Query.EDNS.Option(dns.EDNS0SUBNET)
	subnet, _, _ := ecs.Parse(data)
	return subnet
}

// tailor answers as a content network does, with an address that tells for whom it was chosen.
func (t *transaction) tailor(scope int) {
	subnet := t.Subnet()
	if !subnet.IsValid() {
		return
	}
	t.echoSubnet(subnet, scope)
	network := netip.PrefixFrom(subnet.Addr(), min(scope, subnet.Bits())).Masked()
	for i, set := range t.Response.Answer {
		if set.Type == dns.TypeA && network.Bits() > 0 {
			t.Response.Answer[i].Data, t.Response.Answer[i].Sigs = [][]byte{network.Addr().AsSlice()[:4]}, nil
		}
	}
	t.sign()
}

func (t *transaction) wrongSubnet() {
	if subnet := t.Subnet(); subnet.IsValid() {
		t.echoSubnet(netip.MustParsePrefix("192.88.99.0/24"), 0)
	}
}

func (t *transaction) echoSubnet(subnet netip.Prefix, scope int) {
	if t.Response.EDNS != nil {
		t.Response.EDNS.Options = []dnswire.Option{{Code: dns.EDNS0SUBNET, Data: ecs.AppendEcho(nil, ecs.Append(nil, subnet), scope)}}
	}
}
