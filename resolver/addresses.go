package resolver

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// maxAddresses is how many are used of one name, in one family.
const maxAddresses = 8

var addressTypes = [...]uint16{dns.TypeA, dns.TypeAAAA}

// lookUpHost adds a host's addresses to the list, or returns why there are none. spare says that
// there are other ways to go on.
func lookUpHost(s *serverList, h host, spare bool) *dnswire.Error {
	s.hosts = slices.DeleteFunc(s.hosts, func(other host) bool { return other == h })
	if err := mayLookUp(s, h); err != nil {
		s.hosts = nil
		return err
	}
	sub := addressLookup(s, h, spare)
	response, err := sub.chase(true, nil)
	addrs := addressesIn(response.Answer)
	if sub.glueFor != "" && err == nil && len(addrs) == 0 && lendsGlue(s.lookup, s.homeOf(h.name), h.name) {
		s.hosts = append(s.hosts, h)
		s.borrowEarly()
		return nil
	}
	for _, addr := range addrs {
		if h.forwarder != nil {
			s.add("", sub.request.settings.endpoint(h.forwarder, addr), false)
		} else {
			s.addDelegated(h.name, addr, false)
		}
	}
	if len(addrs) > 0 || err != nil || response.Rcode != dns.RcodeSuccess {
		s.demote(h.name) // the other family is worth little if this one was found, or the name has failed
	}
	if err != nil && h.name.Within(s.cut.Zone) { // the same servers would be asked for the zone's other hosts
		s.hosts = slices.DeleteFunc(s.hosts, func(other host) bool {
			return other.name.Within(s.cut.Zone) && (sub.startFrom != "" || other.secondOpinion)
		})
	}
	if len(addrs) > 0 {
		return nil
	}
	return noAddress(s, h, err)
}

func addressLookup(s *serverList, h host, spare bool) *lookup {
	p, zone := forAddress, s.cut.Zone
	if spare {
		p = forSpareAddress
	}
	sub := s.lookup.sub(dnswire.Question{Name: h.name, Type: h.rrtype}, p)
	sub.serverOf = zone
	switch inZone := h.name.Within(zone); {
	case h.forwarder != nil:
		sub.bootstrap = withoutForwarders(s.lookup, s.cut)
	case inZone && len(s.candidates) == 0 && zone != dnswire.Root:
		sub.startFrom = zone.Parent() // it may hold glue that it left out of the referral, and give it when asked by name
	case !inZone && !h.borrowed:
		sub.glueFor = h.name
	}
	return sub
}

// lookUpInBackground has a host's addresses put in the cache. It returns nil if there is no room for that.
func (s *serverList) lookUpInBackground(h host) *task[none] {
	req, zone, q := s.lookup.request, s.cut.Zone, dnswire.Question{Name: h.name, Type: h.rrtype}
	return setOff(req, req.taskBudget, &req.generation.prefetches, prefetchKey{question: q}, req.resolver.goroutines.haveRoom, func(own *request, _ *task[none]) none {
		own.standbyFor = zone
		_, _ = own.lookup(q, forSpareAddress).resolve(nil) // the cache has the outcome
		return none{}
	})
}

// mayLookUp applies the limits on looking for servers' addresses, and counts the lookup against them.
func mayLookUp(s *serverList, h host) *dnswire.Error {
	const code = dns.ExtendedErrorCodeNoReachableAuthority
	req, zone, depth := s.lookup.request, s.cut.Zone, 0
	limits := &req.settings.cfg.Limits
	for up := s.lookup; up != nil; up = up.parent {
		// Whatever this lookup could find, the one above it will.
		if up.serverOf == zone && h.secondOpinion && h.name.Within(zone) {
			return dnswire.Errorf(code, zone, "its servers give no address for %s", h.name)
		}
		if up.serverOf == zone && h.forwarder == nil {
			return req.giveUp(code, zone, "its delegation has no usable glue, and its servers cannot be found without it")
		}
		if up.serverOf != "" {
			depth++
		}
	}
	if depth >= limits.Depth {
		return req.giveUp(code, zone, "finding its servers takes more than %d nested lookups (limits.depth)", limits.Depth)
	}
	if !slices.Contains(s.lookedUp, h.name) {
		if len(s.lookedUp) >= limits.GluelessNames {
			return dnswire.Errorf(code, zone, "none of the %d servers that were looked up has an address (limits.glueless-names)", len(s.lookedUp))
		}
		s.lookedUp = append(s.lookedUp, h.name)
	}
	return req.spendLookup(zone)
}

func noAddress(s *serverList, h host, err error) *dnswire.Error {
	const code = dns.ExtendedErrorCodeNoReachableAuthority
	if err == nil {
		return dnswire.Errorf(code, s.cut.Zone, "its server %s has no address", h.name)
	}
	// Only the outermost lookup adds its words, so that the cause fits an extended error.
	if cause := dnswire.AsError(err); cause.Zone == s.cut.Zone || s.lookup.lineage.in(forAddress|forSpareAddress) {
		return cause
	}
	return dnswire.Errorf(code, s.cut.Zone, "cannot find its server %s: %v", h.name, err)
}

// lastAddresses returns the addresses of one of a cut's forwarders, however old, and renews them in the
// background. Its certificate vouches for it, and the network may now block the port by which they were found.
func lastAddresses(l *lookup, at *cut, q dnswire.Question) []netip.Addr {
	req, now := l.request, l.request.resolver.now()
	response, _ := req.settings.follow(Query{Question: q, CD: true}, func(link dnswire.Question) (cache.Hit, error) {
		hit := req.cache.lastKnown(link, noSubnet, now)
		if hit.Answer == nil {
			return hit, ErrNotCached
		}
		if !hit.Fresh() {
			renewal := l.sub(link, forOwnUse)
			renewal.bootstrap = withoutForwarders(l, at)
			prefetch(renewal, hit.Scope)
		}
		return hit, nil
	})
	return addressesIn(response.Answer)
}

// withoutForwarders returns the bootstrap for a lookup of the address of one of a cut's forwarders.
func withoutForwarders(l *lookup, at *cut) []dnswire.Name {
	names := slices.Clone(l.bootstrap)
	for _, f := range at.route.To {
		if !f.Addr.IsValid() {
			names = append(names, f.Host)
		}
	}
	return names
}

// addressesIn returns the addresses of the A and AAAA sets among the given ones.
func addressesIn(sets []dnswire.RRset) (addrs []netip.Addr) {
	for _, set := range sets {
		if set.Type != dns.TypeA && set.Type != dns.TypeAAAA {
			continue
		}
		for _, rdata := range set.Data[:min(len(set.Data), maxAddresses)] {
			if addr, ok := netip.AddrFromSlice(rdata); ok {
				addrs = append(addrs, addr.Unmap())
			}
		}
	}
	return addrs
}
