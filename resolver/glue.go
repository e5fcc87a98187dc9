package resolver

// This file finds a glueless server by the glue that its name has in the delegation of its own zone, its
// home. Most hosting companies have such names, and the one referral gives all their addresses.
//
// That trusts no one new: a server at such an address is one that would have been asked for the address.

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// homeOf returns the closest known delegation above a server's name, unless that is the cut itself.
func (s *serverList) homeOf(name dnswire.Name) *cut {
	for zone := name; zone.Below(dnswire.Root) && zone != s.cut.Zone; zone = zone.Parent() {
		if home := knownCut(s.lookup.request, zone); home != nil {
			return home
		}
	}
	return nil
}

// glueFor returns the addresses that a cut, which may be nil, gives for one of its servers.
func (c *cut) glueFor(name dnswire.Name) []netip.Addr {
	if c == nil {
		return nil
	}
	i := slices.IndexFunc(c.Servers, func(server cache.NameServer) bool { return server.Name == name })
	if i < 0 {
		return nil
	}
	return c.Servers[i].Addrs
}

// lendsGlue reports whether a server's home has glue that may be used before the name is looked up.
// It may not if the lookup would go elsewhere, or be better protected than the referral was.
// A recording holds the lookup, whichever version made it.
func lendsGlue(l *lookup, home *cut, name dnswire.Name) bool {
	return len(home.glueFor(name)) > 0 && home.Zone != dnswire.Root && (!home.Keyed || home.Sealed) &&
		routeFor(l, name) == nil && !l.request.resolver.isTaped()
}

// borrowEarly makes candidates of the glue that the hosts' homes lend. They remain hosts, in case it is wrong.
func (s *serverList) borrowEarly() {
	var home *cut
	var domain dnswire.Name // whose servers home is for; most often there is only one
	for i := range s.hosts {
		h := &s.hosts[i]
		if h.borrowed || h.forwarder != nil {
			continue
		}
		if h.name.Parent() != domain || home.glueFor(h.name) == nil {
			home, domain = s.homeOf(h.name), h.name.Parent()
		}
		h.borrowed = lendsGlue(s.lookup, home, h.name)
		if !h.borrowed {
			continue
		}
		before := len(s.candidates)
		for _, addr := range home.glueFor(h.name) {
			if addressType(addr) == h.rrtype {
				s.addDelegated(h.name, addr, false)
			}
		}
		for _, c := range s.candidates[before:] {
			c.borrowed = true
		}
	}
}

// confirmBorrowed has an address looked up in the background, once it is asked for being quick. Glue can be
// out of date, and what the name's own zone says takes its place from then on.
func (s *serverList) confirmBorrowed(c *candidate) {
	if !c.borrowed || !c.Timed {
		return
	}
	c.borrowed = false
	h := host{name: c.name, rrtype: addressType(c.to.Addr.Addr())}
	if !s.lookup.request.cache.hasFailed(dnswire.Question{Name: h.name, Type: h.rrtype}, noSubnet) {
		s.lookUpInBackground(h)
	}
}

// borrowGlue is the last source of addresses: any glue in the servers' homes, which may be right when
// those zones' data is wrong. It reports whether that gave any.
func (s *serverList) borrowGlue() bool {
	before := len(s.candidates)
	for _, server := range s.cut.Servers {
		for _, addr := range s.homeOf(server.Name).glueFor(server.Name) {
			s.addDelegated(server.Name, addr, false)
		}
	}
	return len(s.candidates) > before
}

func addressType(addr netip.Addr) uint16 {
	if addr.Is4() {
		return dns.TypeA
	}
	return dns.TypeAAAA
}
