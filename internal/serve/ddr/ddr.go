// Package ddr tells clients where this resolver's encrypted listeners are (RFC 9462), and what it
// does (RFC 9606). It opens no socket. Start at [Designation.Answer] and [Info.Answer].
package ddr

import (
	"crypto/x509"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/serve/listener"
)

// Owner is the name that clients ask about.
const Owner dnswire.Name = "\x04_dns\x08resolver\x04arpa\x00"

const ttl = 300

// A Designation is what there is to discover.
type Designation struct {
	Listeners   []listener.Address
	Certificate func() *x509.Certificate // the one now in service
}

// Answer answers for _dns.resolver.arpa, if there is a listener that the client could use.
func (d *Designation) Answer(q dnswire.Question, client netip.Addr) (policy.Verdict, bool) {
	if q.Name != Owner {
		return policy.Verdict{}, false
	}
	set := d.records(client)
	if q.Type != dns.TypeSVCB {
		return policy.Verdict{Authority: policy.Denial(Owner, dns.RcodeSuccess)}, set.Data != nil
	}
	return policy.Verdict{Answer: []dnswire.RRset{set}}, set.Data != nil
}

// records has one record for each protocol and port.
func (d *Designation) records(client netip.Addr) dnswire.RRset {
	set := dnswire.RRset{Name: Owner, Type: dns.TypeSVCB, TTL: ttl}
	names := d.Certificate().DNSNames
	i := slices.IndexFunc(names, func(name string) bool { return !strings.Contains(name, "*") })
	if i < 0 {
		return set
	}
	for _, kind := range []listener.Kind{listener.HTTPS, listener.HTTP3, listener.TLS, listener.QUIC} {
		var ports []uint16
		addrs := map[uint16][]netip.Addr{}
		for _, l := range d.Listeners {
			if addr, port := l.Addr.Addr(), l.Addr.Port(); l.Kind == kind && (!addr.IsLoopback() || client.IsLoopback()) {
				if addrs[port] == nil {
					ports = append(ports, port)
				}
				addrs[port] = append(addrs[port], addr)
			}
		}
		for _, port := range ports {
			rr := &dns.SVCB{
				Hdr:      dns.RR_Header{Name: ".", Rrtype: dns.TypeSVCB},
				Priority: uint16(len(set.Data) + 1), Target: dns.Fqdn(names[i]), Value: parameters(kind, port, addrs[port]),
			}
			if rdata, err := dnswire.Rdata(rr); err == nil { // a certificate may hold what is no domain name
				set.Data = append(set.Data, rdata)
			}
		}
	}
	return set
}

// parameters follows RFC 9461.
func parameters(kind listener.Kind, port uint16, addrs []netip.Addr) []dns.SVCBKeyValue {
	alpn := map[listener.Kind]string{listener.HTTPS: "h2", listener.HTTP3: "h3", listener.TLS: "dot", listener.QUIC: "doq"}[kind]
	values := []dns.SVCBKeyValue{&dns.SVCBAlpn{Alpn: []string{alpn}}, &dns.SVCBPort{Port: port}}
	var v4 dns.SVCBIPv4Hint
	var v6 dns.SVCBIPv6Hint
	for _, addr := range addrs {
		switch {
		case addr.IsUnspecified():
		case addr.Is4():
			v4.Hint = append(v4.Hint, addr.AsSlice())
		default:
			v6.Hint = append(v6.Hint, addr.AsSlice())
		}
	}
	if v4.Hint != nil {
		values = append(values, &v4)
	}
	if v6.Hint != nil {
		values = append(values, &v6)
	}
	if kind == listener.HTTPS || kind == listener.HTTP3 {
		values = append(values, &dns.SVCBDoHPath{Template: listener.DoHPath + "{?dns}"})
	}
	return values
}
