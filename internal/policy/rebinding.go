package policy

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// WithPrivate returns a policy under which, in all its views, names in these zones too may have
// private addresses. It shares p's data and lists.
func (p *Policy) WithPrivate(zones ...dnswire.Name) *Policy {
	return p.withRouted(subtreesOf(zones))
}

func (p *Policy) withRouted(zones subtrees) *Policy {
	wider := *p
	wider.routedZones, wider.views = zones, nil
	for _, view := range p.views {
		wider.views = append(wider.views, view.withRouted(zones))
	}
	return &wider
}

// WithNAT64 returns a policy for clients behind a NAT64 gateway. translate gives the IPv4 address
// that the gateway makes of an address, or nil.
func (p *Policy) WithNAT64(translate func(ip []byte) []byte) *Policy {
	behind := *p
	behind.nat64 = translate
	return &behind
}

// stopRebinding takes the records with private addresses out of an answer. The name asked for
// decides, not the owner of the address: it is the origin that a browser trusts, and anyone can
// point an alias into an allowed zone.
func (p *Policy) stopRebinding(q dnswire.Question, answer []dnswire.RRset) (Verdict, bool) {
	tainted := func(set dnswire.RRset) bool {
		return slices.ContainsFunc(set.Data, func(rdata []byte) bool { return p.leadsInside(set.Type, rdata) })
	}
	if !slices.ContainsFunc(answer, tainted) || p.privateZones.cover(q.Name) || p.routedZones.cover(q.Name) || p.local.has(q.Name) {
		return Verdict{}, false
	}
	v := Verdict{Blocked: true, Note: &dnswire.Error{
		Code:   dns.ExtendedErrorCodeBlocked,
		Reason: "rebinding protection removed a private address; see block.rebinding-allow",
	}}
	for _, set := range answer {
		if tainted(set) {
			set.Data = slices.DeleteFunc(slices.Clone(set.Data), func(rdata []byte) bool { return p.leadsInside(set.Type, rdata) })
			set.Sigs = nil
		}
		if len(set.Data) > 0 {
			v.Answer = append(v.Answer, set)
		} else if set.Type == q.Type {
			v.Authority = Denial(set.Name, dns.RcodeSuccess)
		}
	}
	return v, true
}

// leadsInside reports whether a record gives a private address to connect to.
func (p *Policy) leadsInside(rrtype uint16, rdata []byte) bool {
	switch rrtype {
	case dns.TypeA, dns.TypeAAAA:
		return p.isInside(rdata)
	case dns.TypeSVCB, dns.TypeHTTPS:
		return p.hasPrivateHint(rdata)
	}
	return false
}

// hasPrivateHint reads the addresses that a client may use in place of A and AAAA (RFC 9460 §7.3).
func (p *Policy) hasPrivateHint(rdata []byte) bool {
	_, params, _ := dnswire.CutName(rdata[min(2, len(rdata)):])
	for len(params) >= 4 {
		key := dns.SVCBKey(binary.BigEndian.Uint16(params))
		end := min(4+int(binary.BigEndian.Uint16(params[2:])), len(params))
		if key == dns.SVCB_IPV4HINT || key == dns.SVCB_IPV6HINT {
			size := 4
			if key == dns.SVCB_IPV6HINT {
				size = 16
			}
			for at := 4; at+size <= end; at += size {
				if p.isInside(params[at : at+size]) {
					return true
				}
			}
		}
		params = params[end:]
	}
	return false
}

func (p *Policy) isInside(ip []byte) bool {
	return isPrivate(ip) || p.nat64 != nil && isPrivate(p.nat64(ip))
}

// isPrivate reports whether an address of 4 or 16 bytes could lead to the client or its network.
func isPrivate(ip []byte) bool {
	addr, ok := netip.AddrFromSlice(ip)
	switch {
	case !ok:
		return false
	case addr.Is4In6() || addr.IsPrivate() || addr.IsLoopback() || addr.IsLinkLocalUnicast():
		return true
	case addr.Is4():
		return ip[0] == 0 || ip[0] == 100 && ip[1]&0xc0 == 64 // this network; shared space (RFC 6598)
	}
	const zeros = "\x00\x00\x00\x00\x00\x00\x00\x00"
	if prefix := string(ip[:12]); prefix == "\x00\x00\x00\x00"+zeros || prefix == "\x00\x64\xff\x9b"+zeros {
		return isPrivate(ip[12:]) // :: and the IPv4-compatible form; NAT64 (RFC 6052)
	}
	return ip[0] == 0xfe && ip[1] >= 0xc0 // site-local (RFC 3879)
}
