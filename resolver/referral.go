package resolver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// How much of a referral is kept.
const (
	maxServers   = 32
	maxAddresses = 8 // of one name, in one family
)

// maxKeyedIterations bounds the hashing spent to see whether an NSEC3 record lists an NSK.
const maxKeyedIterations = 150

// descend takes in a referral, and returns the cut that it leads to.
func (v *visit) descend(r *reply) *cut {
	zone := r.referral
	ns, _ := dnswire.Find(r.Authority, zone, dns.TypeNS)
	d, ttl := delegation(ns, r.Additional)
	if v.cut.route == nil && v.cut.Zone != dnswire.Root {
		d.Parent = v.cut.Zone
	}
	_, hasKey := dnswire.Find(r.Authority, zone, dnswire.TypeNSK)
	d.Keyed, d.Sealed = hasKey || listsNSK(r.Authority, zone), v.trustsSeal(r)
	ttl = min(max(ttl, seconds(v.cfg.MinTTL)), seconds(v.cfg.MaxTTL))

	v.keepEvidence(r, dnswire.Question{Name: zone, Type: dns.TypeDS}, ttl)
	if hasKey {
		v.keepEvidence(r, dnswire.Question{Name: zone, Type: dnswire.TypeNSK}, ttl)
	}
	v.store(func(now time.Time) { v.cache.PutDelegation(&d, ttl, now) })
	if _, signed := dnswire.Find(r.Authority, zone, dns.TypeDS); signed && ttl > 0 {
		v.fetchAlongside(zone)
	}
	return &cut{Delegation: d}
}

// fetchAlongside asks for a zone's DNSKEY set while the lookup goes on down, so that validation costs
// no round trip of its own. Nothing waits for it: the validator finds the set in the cache, or joins
// the exchange.
func (l *lookup) fetchAlongside(zone dnswire.Name) {
	type companion dnswire.Name
	q := dnswire.Question{Name: zone, Type: dns.TypeDNSKEY}
	if _, _, validated := l.Anchor(l.Home()); !validated || l.unchecked || l.Question == q || l.cache.Get(q, l.now()).Fresh() {
		return
	}
	keys := l.sub(q)
	keys.unchecked = true
	l.tasks.start(companion(zone), asChore, func(*task) { _, _ = keys.resolve() })
}

// keepEvidence caches what a referral says of the parent's side of its cut, to be validated when it
// is needed. An unsigned parent says nothing, and that holds for bareTTL.
func (s *settings) keepEvidence(r *reply, q dnswire.Question, bareTTL uint32) {
	if _, _, validated := s.Anchor(q.Home()); !validated {
		return
	}
	a, ttl := r.answer(q), bareTTL
	if len(a.Records)+len(a.Authority) > 0 {
		ttl = min(a.TTL(), seconds(s.cfg.MaxTTL))
	}
	s.store(func(now time.Time) { s.cache.Put(a, ttl, now) })
}

// delegation pairs an NS set with its glue, and returns the lowest TTL among them.
func delegation(ns dnswire.RRset, glue []dnswire.RRset) (cache.Delegation, uint32) {
	ttl, servers := ns.TTL, make([]cache.NameServer, len(ns.Data))
	for i, rdata := range ns.Data {
		servers[i].Name = dnswire.Target(dns.TypeNS, rdata)
		for _, rrtype := range addressTypes {
			if set, ok := dnswire.Find(glue, servers[i].Name, rrtype); ok {
				servers[i].Addrs, ttl = appendAddresses(servers[i].Addrs, set), min(ttl, set.TTL)
			}
		}
	}
	if len(servers) > maxServers { // those with glue stay
		slices.SortStableFunc(servers, func(a, b cache.NameServer) int { return len(b.Addrs) - len(a.Addrs) })
		servers = servers[:maxServers]
	}
	return cache.Delegation{Zone: ns.Name, Servers: servers}, ttl
}

var addressTypes = [...]uint16{dns.TypeA, dns.TypeAAAA}

// appendAddresses appends those of an A or AAAA set, and nothing for any other.
func appendAddresses(addrs []netip.Addr, set dnswire.RRset) []netip.Addr {
	if set.Type == dns.TypeA || set.Type == dns.TypeAAAA {
		for _, rdata := range set.Data[:min(len(set.Data), maxAddresses)] {
			if addr, ok := netip.AddrFromSlice(rdata); ok {
				addrs = append(addrs, addr.Unmap())
			}
		}
	}
	return addrs
}

// listsNSK reports whether a referral's NSEC or NSEC3 record for the cut says that it has a key.
func listsNSK(authority []dnswire.RRset, zone dnswire.Name) bool {
	hashes := 0
	for _, set := range authority {
		switch set.Type {
		case dns.TypeNSEC:
			if nsec, ok := dnswire.ParseNSEC(set.Data[0]); ok && set.Name == zone && nsec.Types.Has(dnswire.TypeNSK) {
				return true
			}
		case dns.TypeNSEC3:
			if nsec3, ok := dnswire.ParseNSEC3(set.Data[0]); ok && nsec3.Types.Has(dnswire.TypeNSK) {
				// Where it would be costly to tell, the parent is asked.
				if hashes++; hashes > 4 || nsec3.Iterations > maxKeyedIterations {
					return true
				}
				if hash := dnswire.HashName(zone, nsec3.Salt, nsec3.Iterations); dnswire.HashLabel(hash[:]) == set.Name.First() {
					return true
				}
			}
		}
	}
	return false
}
