package resolver

import (
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

var noteSynthesized = &dnswire.Error{Code: dns.ExtendedErrorCodeSynthesized}

// deduce answers from Secure records that were fetched for other names.
func (s *settings) deduce(q dnswire.Question, m manner, now time.Time) cache.Hit {
	floor := s.floor(q.Home())
	if floor == "" {
		return cache.Hit{}
	}
	if hit := s.fromAbove(q, floor, now); hit.Answer != nil {
		return hit
	}
	if s.cfg.NoAggressiveNSEC || m.cd { // RFC 8198 Appendix A
		return cache.Hit{}
	}
	return s.fromChain(q, floor, m, now)
}

// revoked returns the parent's denial, if validation has just shown that the zone which was asked
// no longer exists. Its delegation may still be in the cache.
func (l *lookup) revoked(zone dnswire.Name) cache.Hit {
	if floor := l.floor(l.Home()); floor != "" && zone.Below(floor) {
		if hit := l.fromAbove(dnswire.Question{Name: zone}, floor, l.now()); hit.Answer != nil && hit.Kind == dnswire.NXDomain {
			hit.Question = l.Question
			return hit
		}
	}
	return cache.Hit{}
}

// fromAbove looks for an ancestor that doesn't exist (RFC 8020) or that has a DNAME.
func (s *settings) fromAbove(q dnswire.Question, floor dnswire.Name, now time.Time) cache.Hit {
	for name := q.Name; len(name) >= len(floor); name = name.Parent() {
		hit := s.cache.Get(dnswire.Question{Name: name, Type: cache.Subtree}, now)
		switch {
		case !hit.Fresh():
		case hit.Kind == dnswire.NXDomain:
			hit.Question = q
			return hit
		case name != q.Name:
			a := underDNAME(q, hit.Records[0])
			a.Zone, a.Status = hit.Zone, hit.Status
			return whole(a, uint32(hit.Left))
		}
	}
	return cache.Hit{}
}

// fromChain answers from cached NSEC or NSEC3 records (RFC 8198).
func (s *settings) fromChain(q dnswire.Question, floor dnswire.Name, m manner, now time.Time) cache.Hit {
	chain, ok := s.cache.Chain(q.Home(), now)
	if !ok || !chain.Zone.Within(floor) || s.cutBetween(chain.Zone, q.Home(), now) {
		return cache.Hit{}
	}
	inferred, ok := s.cfg.Validator.Infer(chain.Zone, q, chain)
	if !ok {
		return cache.Hit{}
	}
	a := &dnswire.Answer{
		Question: q, Kind: inferred.Kind, Authority: inferred.Proof, Zone: chain.Zone,
		Status: dnswire.Secure, Reason: noteSynthesized, UnsignedCut: inferred.UnsignedCut,
	}
	if a.Negative() {
		if soa, ok := chain.SOA(); ok {
			a.Authority = append(append(make([]dnswire.RRset, 0, 1+len(a.Authority)), soa), a.Authority...)
		} else if !m.internal {
			return cache.Hit{}
		}
		return whole(a, a.TTL())
	}
	for _, rrtype := range [...]uint16{q.Type, dns.TypeCNAME} {
		wild := s.cache.Get(dnswire.Question{Name: inferred.Wildcard, Type: rrtype}, now)
		if wild.Fresh() && wild.Status == dnswire.Secure && len(wild.Records) == 1 && isDataType(q.Type) && followsCNAME(q.Type) {
			a.Kind, a.Records = wild.Kind, wild.Records
			a.Records[0].Name = q.Name
			return whole(a, a.TTL())
		}
	}
	return cache.Hit{}
}

// cutBetween reports whether name is known to be delegated away from zone. That is cheaper to see
// here than in the zone's NSEC3 records.
func (s *settings) cutBetween(zone, name dnswire.Name, now time.Time) bool {
	for ; len(name) > len(zone); name = name.Parent() {
		if s.cache.HasDelegation(name, now) {
			return true
		}
	}
	return false
}
