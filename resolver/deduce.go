package resolver

import (
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

var noteSynthesized = &dnswire.Error{Code: dns.ExtendedErrorCodeSynthesized}

// deduce answers from Secure records that were fetched for other names.
func (c *cacheView) deduce(q dnswire.Question, p purpose, now time.Time) cache.Hit {
	floor := c.settings.floor(q.Home())
	if floor == "" {
		return cache.Hit{}
	}
	if hit := c.fromAbove(q, floor, now); hit.Answer != nil {
		return hit
	}
	if c.settings.cfg.NoAggressiveNSEC || p == forCheckingClient { // RFC 8198 Appendix A
		return cache.Hit{}
	}
	return c.fromChain(q, floor, p, now)
}

// revoked returns the parent's denial, if validation has just shown that the zone which was asked
// about q no longer exists. Its delegation may still be in the cache.
func (c *cacheView) revoked(q dnswire.Question, zone dnswire.Name) cache.Hit {
	floor := c.settings.floor(q.Home())
	if !zone.Below(floor) {
		return cache.Hit{}
	}
	hit := c.fromAbove(dnswire.Question{Name: zone}, floor, c.now())
	if hit.Answer == nil || hit.Kind != dnswire.NXDomain {
		return cache.Hit{}
	}
	hit.Question = q
	return hit
}

// fromAbove looks for an ancestor that doesn't exist (RFC 8020) or that has a DNAME.
func (c *cacheView) fromAbove(q dnswire.Question, floor dnswire.Name, now time.Time) cache.Hit {
	for name := q.Name; len(name) >= len(floor); name = name.Parent() {
		hit := c.store.Get(dnswire.Question{Name: name, Type: cache.Subtree}, now)
		switch {
		case !hit.Fresh():
		case hit.Kind == dnswire.NXDomain:
			hit.Question = q
			return hit
		case name != q.Name:
			a := underDNAME(q, hit.Records[0])
			a.Zone, a.Status = hit.Zone, hit.Status
			return newHit(a, uint32(hit.Left))
		}
	}
	return cache.Hit{}
}

// fromChain answers from cached NSEC or NSEC3 records (RFC 8198).
func (c *cacheView) fromChain(q dnswire.Question, floor dnswire.Name, p purpose, now time.Time) cache.Hit {
	chain, ok := c.store.Chain(q.Home(), now)
	if !ok || !chain.Zone.Within(floor) || c.cutBetween(chain.Zone, q.Home(), now) {
		return cache.Hit{}
	}
	inferred, ok := c.settings.cfg.Validator.Infer(chain.Zone, q, chain)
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
		} else if p.in(clients) {
			return cache.Hit{}
		}
		return newHit(a, a.TTL())
	}
	for _, rrtype := range [...]uint16{q.Type, dns.TypeCNAME} {
		wild := c.store.Get(dnswire.Question{Name: inferred.Wildcard, Type: rrtype}, now)
		if wild.Fresh() && wild.Status == dnswire.Secure && wild.Scope == nil && len(wild.Records) == 1 && isDataType(q.Type) && followsCNAME(q.Type) {
			a.Kind, a.Records = wild.Kind, wild.Records
			a.Records[0].Name = q.Name
			return newHit(a, a.TTL())
		}
	}
	return cache.Hit{}
}

// cutBetween reports whether name is known to be delegated away from zone. That is cheaper to see
// here than in the zone's NSEC3 records.
func (c *cacheView) cutBetween(zone, name dnswire.Name, now time.Time) bool {
	for ; len(name) > len(zone); name = name.Parent() {
		if c.store.HasDelegation(name, now) {
			return true
		}
	}
	return false
}
